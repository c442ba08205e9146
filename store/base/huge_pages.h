// Memory for a cache that fills and never shrinks. A first touch of each 4 KiB would cost more than
// reading the page from the host's cache, so large pieces ask for huge pages. Asking splits a
// mapping, for which the kernel takes memory and may wait for write-back. Thread-safe.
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
