// The options, callbacks and shared state of one repair of a store. A repair runs on one thread,
// with nothing else using the store, so there is no lock.
#pragma once

#include "store/base/result.h"

namespace sphere {

struct Repair {
  using Listener = std::function<void(const std::string&)>;

  // True for a salvage, which may discard what cannot be read. If false, the repair only rebuilds
  // structures that can be derived from others, and fails where that is not enough.
  bool may_lose = false;
  Progress progress{};  // Optional. A failure that it returns ends the repair.
  // The listeners do nothing by default, and must not be set to empty functions. Each is called
  // before the change that it describes. `on_note` reports a structure that is rebuilt or
  // discarded. A note does not say which user data was lost, because only the mutator (the program
  // that uses the store) can tell. `on_lost_log` reports which changes were lost with the end of
  // the log or with an outdated segment, and why.
  Listener on_note = [](const std::string& /*text*/) {};
  std::function<void(const std::string&, std::string_view)> on_lost_log =
      [](const std::string& /*what*/, std::string_view /*why*/) {};

  // Set by the repair if the end of the log is lost. Some pages may then hold lost changes while
  // others do not, and sectors that they refer to may have been reused.
  bool lost_log = false;

  // Call before discarding something. Fails with kDamaged, quoting `what`, unless `may_lose` is
  // set.
  Status permit_loss(const std::string& what) const {
    if (may_lose) return {};
    return fail(Fault::kDamaged, "{}; only salvaging the store can mend that", what);
  }
  // Like permit_loss(), and also reports `what` to `on_note`.
  Status give_up(const std::string& what) const {
    TRY(permit_loss(what));
    on_note(what);
    return {};
  }
};

}  // namespace sphere
