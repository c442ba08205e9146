// Prepares the host's memory, caches and scratch directory, so that each store in the benchmark
// starts from the same state, and cleans up afterwards. Call these functions from one thread. They
// throw on failure.
#pragma once

#include <cstdint>
#include <filesystem>
#include <functional>

namespace bench {

// Runs `job` in a child process with a new directory under `parent`, and returns its exit status.
// The directory is removed however the job ends, also by a crash or by Ctrl-C.
int run_in_scratch_directory(const std::filesystem::path& parent,
                             const std::function<int(const std::filesystem::path&)>& job);

// Keeps a hypervisor from taking free memory back, for as long as the process lives. Such memory is
// several times slower on first touch, and which contender gets it is luck.
void keep_memory_warm(uint64_t bytes);

// Empties the directory, syncs its filesystem, and returns the heap's free memory to the kernel.
void start_afresh(const std::filesystem::path& directory);

// These two act on the files in a directory. Holes use no space.
uint64_t space_used(const std::filesystem::path& directory);
void drop_from_host_cache(const std::filesystem::path& directory);

}  // namespace bench
