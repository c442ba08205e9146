// What a repair may do, and who hears of it. A repair runs alone, on one thread.
#pragma once

#include "store/base/result.h"

namespace sphere {

struct Repair {
  using Listener = std::function<void(const std::string&)>;

  // Salvaging gives up what cannot be read. Otherwise a repair only rebuilds what can be derived.
  bool may_lose = false;
  Progress progress{};
  // Each is called before the change that it describes. Structures that are given up are mere
  // notes: only the mutator can tell what its users have lost with them.
  Listener on_note = [](const std::string& /*text*/) {};
  Listener on_lost_log = [](const std::string& /*text*/) {};

  // Set by the repair. Pages may then be of different ages, and data may have been overwritten.
  bool lost_log = false;

  Status permit_loss(const std::string& what) const {
    if (may_lose) return {};
    return fail(Fault::kDamaged, "{}; only salvaging the store can mend that", what);
  }
  Status give_up(const std::string& what) const {
    TRY(permit_loss(what));
    on_note(what);
    return {};
  }
};

}  // namespace sphere
