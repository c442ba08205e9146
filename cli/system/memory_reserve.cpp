#include "cli/system/memory_reserve.h"

#include <sys/mman.h>

#include <atomic>
#include <exception>
#include <new>

namespace logstor::cli {
namespace {

class ReserveHalf {
 public:
  void fill() {
    if (start_.load() != nullptr) return;
    // Inaccessible at first, because mlockall() would give pages to any other new mapping.
    void* fresh = ::mmap(nullptr, kSize, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (fresh == MAP_FAILED) return;
    void* none = nullptr;
    if (::munlock(fresh, kSize) != 0 || ::mprotect(fresh, kSize, PROT_READ | PROT_WRITE) != 0 ||
        !start_.compare_exchange_strong(none, fresh)) {
      ::munmap(fresh, kSize);
    }
  }

  // Returns false if there was nothing to release.
  bool release() {
    void* start = start_.exchange(nullptr);
    return start != nullptr && ::munmap(start, kSize) == 0;
  }

 private:
  static constexpr size_t kSize = size_t{32} << 20;

  std::atomic<void*> start_ = nullptr;
};

ReserveHalf reserve_for_anyone;
ReserveHalf reserve_for_unwinding;
std::atomic<uint64_t> memory_shortages = 0;

// If this returns, operator new tries again.
void on_failed_allocation() {
  ++memory_shortages;
  if (reserve_for_anyone.release()) return;
  if (std::uncaught_exceptions() > 0 && reserve_for_unwinding.release()) return;
  throw std::bad_alloc();
}

}  // namespace

void fill_memory_reserve() {
  reserve_for_unwinding.fill();
  reserve_for_anyone.fill();
  std::set_new_handler(on_failed_allocation);
}

uint64_t count_memory_shortages() { return memory_shortages.load(); }

}  // namespace logstor::cli
