// Memory that the daemon sets aside for the moment when an allocation fails, as it does under
// `ulimit -v` or strict overcommit.
//
// Catching std::bad_alloc is not enough. The destructor of a JSON value allocates, and a failure
// there ends the process. And the allocation that fails may be a write's, although a command has
// used the memory up. So the first failure releases half of the reserve and is retried, which gives
// the commands time to notice and give up. The other half is released only for a destructor that
// runs because of an exception.
//
// Any thread may call these functions, with any lock held.
#pragma once

#include <cstdint>

namespace logstor::cli {

// Sets the reserve aside, or as much of it as has been released and can be had again. The reserve
// takes address space, but no pages.
void fill_memory_reserve();
// Returns how many allocations have failed since the first fill_memory_reserve().
uint64_t count_memory_shortages();

}  // namespace logstor::cli
