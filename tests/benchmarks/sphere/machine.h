// Puts the machine in the same state for every contender, and leaves it clean. Failures throw.
#pragma once

#include <cstdint>
#include <filesystem>
#include <functional>

namespace bench {

// Runs `job` in a child process with a new folder under `parent`, and returns its exit status. The
// folder is removed however the job ends, also by a crash or by Ctrl-C.
int run_in_scratch_directory(const std::filesystem::path& parent,
                             const std::function<int(const std::filesystem::path&)>& job);

// Keeps a hypervisor from taking free memory back, for as long as the process lives. Such memory is
// several times slower on first touch, and which contender gets it is luck.
void keep_memory_warm(uint64_t bytes);

// Empties the folder, finishes its file system's writes, and gives the heap's free memory back.
void start_afresh(const std::filesystem::path& directory);

// These two are about the files in a folder. Holes use no space.
uint64_t space_used(const std::filesystem::path& directory);
void drop_from_host_cache(const std::filesystem::path& directory);

}  // namespace bench
