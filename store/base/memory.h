// What happens when an allocation fails, as it does at a limit of the address space.
//
// A request that has changed nothing yet can simply fail. But the store cannot stop halfway through
// a change to its shared state, and a background thread has nobody to report to. So a daemon calls
// keep_memory_reserve() once. From then on a failed `new` throws only inside a MayFailScope, which
// catching() opens, and outside any NoFailScope. Everywhere else it gets memory from a reserve.
// When the reserve is used up, it waits until other threads have freed some.
//
// The first half of the reserve goes to any allocation, even one that may fail. A destructor may be
// the one that allocates, or a write, although a command has used the memory up. That half gives
// the commands time to notice the shortage and give up.
//
// A scope belongs to the thread that opened it. Without keep_memory_reserve(), the scopes have no
// effect, and a failed `new` always throws.
#pragma once

#include <cstdint>

namespace sphere {

// Sets the process's new-handler, and takes 64 MiB of address space. That takes no RAM until it is
// needed. Later calls do nothing.
void keep_memory_reserve();
// Returns how often an allocation has failed since keep_memory_reserve().
uint64_t count_memory_shortages();

// Marks code whose caller handles std::bad_alloc.
class MayFailScope {
 public:
  // kEvenInNoFail is for one allocation that the code around it can do without.
  enum class Reach { kOutsideNoFail, kEvenInNoFail };

  explicit MayFailScope(Reach reach = Reach::kOutsideNoFail);
  ~MayFailScope();
  MayFailScope(const MayFailScope&) = delete;
  MayFailScope& operator=(const MayFailScope&) = delete;

 private:
  unsigned suspended_ = 0;  // The number of open NoFailScopes that this scope overrides.
};

// Marks code that must not be left by an exception. It should allocate no more than a few MiB. A
// copy is one more open scope, so that a lock object with such a member can be moved.
class NoFailScope {
 public:
  NoFailScope();
  ~NoFailScope();
  NoFailScope(const NoFailScope& /*other*/) : NoFailScope() {}
  NoFailScope& operator=(const NoFailScope&) = default;
};

}  // namespace sphere
