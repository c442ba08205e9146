#include "cli/system/memory_limit.h"

#include <malloc.h>
#include <pthread.h>
#include <sys/mman.h>
#include <unistd.h>

#include <fstream>
#include <memory>

namespace logstor::cli {
namespace {

constexpr uint64_t kBesidesTheCache = 48 * kMiB;
constexpr size_t kStackSize = kMiB;  // Locking memory fills each stack.

std::optional<uint64_t> limit_in(const std::string& cgroup) {
  std::ifstream counters("/sys/fs/cgroup/memory" + cgroup + "/memory.stat");
  uint64_t value = 0;
  for (std::string name; counters >> name >> value;) {
    if (name == "hierarchical_memory_limit") return value;
  }
  return std::nullopt;
}

void lock_memory() {
  pthread_attr_t threads;
  if (::pthread_attr_init(&threads) != 0) return;
  const bool small = ::pthread_attr_setstacksize(&threads, kStackSize) == 0 &&
                     ::pthread_setattr_default_np(&threads) == 0;
  ::pthread_attr_destroy(&threads);
  if (small) ::mlockall(MCL_CURRENT | MCL_FUTURE);
}

}  // namespace

std::optional<uint64_t> legacy_memory_limit() {
  constexpr std::string_view kController = ":memory:";
  const auto installed = static_cast<uint64_t>(::sysconf(_SC_PHYS_PAGES) * ::sysconf(_SC_PAGESIZE));
  std::ifstream cgroups("/proc/self/cgroup");
  for (std::string line; std::getline(cgroups, line);) {
    const size_t at = line.find(kController);
    if (at == std::string::npos) continue;
    std::optional<uint64_t> limit = limit_in(line.substr(at + kController.size()));
    if (!limit) limit = limit_in("");  // A container sees its own cgroup at the top.
    if (limit && *limit < installed) return limit;
  }
  return std::nullopt;
}

void preallocate_memory(uint64_t cache_size, uint64_t limit) {
  // Make malloc use one heap for all threads and sizes, and never return memory to the kernel.
  ::mallopt(M_ARENA_MAX, 1);
  ::mallopt(M_MMAP_MAX, 0);
  ::mallopt(M_TRIM_THRESHOLD, -1);
  // The cache grows in ever larger pieces, the last of which it may not fill.
  const uint64_t size = std::min(limit / 3, 2 * cache_size + kBesidesTheCache);
  const std::unique_ptr<std::byte[]> heap(new std::byte[size]);
  volatile std::byte* const bytes = heap.get();
  for (uint64_t at = 0; at < size; at += kBlockSize) bytes[at] = {};
  // For users other than root, the limit on locked memory is so low that later allocations would
  // fail.
  if (::geteuid() == 0 && size < limit / 3) lock_memory();
}

}  // namespace logstor::cli
