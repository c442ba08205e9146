#include "store/base/memory.h"

#include <sys/mman.h>

#include <array>
#include <atomic>
#include <cstdio>
#include <exception>
#include <mutex>
#include <new>
#include <thread>
#include <tuple>
#include <utility>

#include "store/base/units.h"

namespace sphere {
namespace {

thread_local unsigned open_may_fail_scopes = 0;
thread_local unsigned open_no_fail_scopes = 0;

// Address space that is mapped but never touched. Unmapping a slice lets malloc() map as much.
class MemoryReserve {
 public:
  void fill() {
    const std::lock_guard lock(mutex_);
    for (; held_ < slices_.size(); ++held_) {
      slices_[held_] = map_slice();
      if (slices_[held_] == nullptr) break;
    }
    is_short_.store(held_ < slices_.size());
  }

  void refill() {
    if (is_short_.load(std::memory_order_relaxed)) fill();
  }

  // Returns false if no slice is left in the part of the reserve that the caller may use.
  bool release_slice(bool may_use_all) {
    const std::lock_guard lock(mutex_);
    if (held_ <= (may_use_all ? 0 : slices_.size() / 2)) return false;
    ::munmap(slices_[--held_], kSliceBytes);
    is_short_.store(true);
    return true;
  }

 private:
  static constexpr size_t kSliceBytes = 2 * kMiB;

  // The slice has to be writable to count against every kind of limit. It starts without access, so
  // that a process that locks all its memory does not fill it with pages.
  static void* map_slice() {
    void* slice = ::mmap(nullptr, kSliceBytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (slice == MAP_FAILED) return nullptr;
    ::munlock(slice, kSliceBytes);
    if (::mprotect(slice, kSliceBytes, PROT_READ | PROT_WRITE) == 0) return slice;
    ::munmap(slice, kSliceBytes);
    return nullptr;
  }

  std::mutex mutex_;
  std::array<void*, 32> slices_{};
  size_t held_ = 0;
  std::atomic<bool> is_short_ = false;
};

MemoryReserve memory_reserve;
std::atomic<uint64_t> memory_shortages = 0;

// `new` tries again each time that this returns.
void on_failed_allocation() {
  // While the stack unwinds, a second exception would end the process.
  const bool may_fail =
      open_may_fail_scopes != 0 && open_no_fail_scopes == 0 && std::uncaught_exceptions() == 0;
  memory_shortages.fetch_add(1);
  if (memory_reserve.release_slice(!may_fail)) return;
  if (may_fail) throw std::bad_alloc();
  static std::once_flag warned;
  std::call_once(warned,
                 [] { std::ignore = std::fputs("out of memory; waiting for some\n", stderr); });
  std::this_thread::sleep_for(std::chrono::milliseconds(10));
}

}  // namespace

void keep_memory_reserve() {
  if (std::set_new_handler(on_failed_allocation) != on_failed_allocation) memory_reserve.fill();
}

uint64_t count_memory_shortages() { return memory_shortages.load(); }

MayFailScope::MayFailScope(Reach reach) {
  // Memory that has become free goes to the reserve before it goes to a request.
  if (open_no_fail_scopes == 0) memory_reserve.refill();
  if (reach == Reach::kEvenInNoFail) suspended_ = std::exchange(open_no_fail_scopes, 0);
  ++open_may_fail_scopes;
}

MayFailScope::~MayFailScope() {
  --open_may_fail_scopes;
  open_no_fail_scopes += suspended_;
}

NoFailScope::NoFailScope() { ++open_no_fail_scopes; }

NoFailScope::~NoFailScope() { --open_no_fail_scopes; }

}  // namespace sphere
