// A memory resource for a cache that fills and never shrinks. Allocations of 2 MiB or more are
// aligned and ask the kernel for transparent huge pages, because a page fault for each 4 KiB would
// cost more than reading that page from the host's cache.
//
// Asking for huge pages (madvise) splits a memory mapping. The kernel allocates memory for the
// split, so the call may wait for write-back. If the kernel refuses huge pages, ordinary pages are
// used. Thread-safe. Throws std::bad_alloc when memory runs out.
#pragma once

#include <sys/mman.h>

#include <memory_resource>

#include "store/base/units.h"

namespace sphere {

class HugePages final : public std::pmr::memory_resource {
  static constexpr size_t kSize = 2 * kMiB;

  static size_t alignment_for(size_t bytes, size_t least) { return bytes < kSize ? least : kSize; }

  void* do_allocate(size_t bytes, size_t alignment) override {
    void* memory =
        std::pmr::new_delete_resource()->allocate(bytes, alignment_for(bytes, alignment));
    if (bytes >= kSize) ::madvise(memory, bytes, MADV_HUGEPAGE);  // It is only advice.
    return memory;
  }

  void do_deallocate(void* memory, size_t bytes, size_t alignment) override {
    std::pmr::new_delete_resource()->deallocate(memory, bytes, alignment_for(bytes, alignment));
  }

  bool do_is_equal(const memory_resource& other) const noexcept override { return this == &other; }
};

}  // namespace sphere
