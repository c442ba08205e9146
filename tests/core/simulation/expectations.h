// The fault simulation's record of the states that the disk, snapshots and files may be in, while
// several threads change them and after a crash. Not thread-safe: concurrent callers hold
// Turns::expectations (see actions.h). A check that fails throws.
#pragma once

#include "tests/core/simulation/model.h"

namespace logstor::test::simulation {

// Every state of something that one thread at a time changes. A moment is an index into them.
template <class State>
class Timeline {
 public:
  using Shared = std::shared_ptr<const State>;

  explicit Timeline(State start) : states_{std::make_shared<const State>(std::move(start))} {}

  // The last change that is known to have happened.
  size_t now() const { return now_; }
  const Shared& state() const { return states_[now_]; }
  size_t durable() const { return durable_; }
  // Whether a change is under way, or has failed so that nobody knows if it happened.
  bool is_in_doubt() const { return now_ + 1 != states_.size(); }
  std::vector<Shared> since(size_t moment) const {
    return {states_.begin() + static_cast<ptrdiff_t>(moment), states_.end()};
  }

  void propose(State next) { states_.push_back(std::make_shared<const State>(std::move(next))); }
  void confirm() { ++now_; }
  void retract() { states_.pop_back(); }
  void make_durable(size_t moment) { durable_ = std::max(durable_, moment); }

 private:
  std::vector<Shared> states_;
  size_t now_ = 0;
  size_t durable_ = 0;
};

using SharedImage = Timeline<ModelImage>::Shared;

struct ExpectedSnapshot {
  std::vector<SharedImage> candidates;  // Several, if it raced with writes.
  bool is_in_doubt = true;
  size_t least_moment = 0;         // Of the disk, if the snapshot survives a crash.
  size_t moment_limit = SIZE_MAX;  // The disk is at an earlier one, if it does not.
};

struct ExpectedFile {
  uint64_t identity = 0;  // It outlasts a rename. Zero for a namespace.
  SharedImage data = std::make_shared<const ModelImage>();
};

using Files = std::map<std::string, ExpectedFile>;  // By "NAMESPACE" or "NAMESPACE/NAME".

struct Expectations {
  // Throws unless the store, just recovered, is in a state that a crash may leave, and then
  // continues the expectations from that state. `excuse` is called for each block that cannot be
  // read, and may throw.
  void recover(Runtime& runtime, const std::function<void(const Error&)>& excuse);

  Timeline<ModelImage> disk{{kTiB, {}}};
  std::map<uint32_t, ExpectedSnapshot> snapshots;
  uint32_t last_snapshot = 0;
  Timeline<Files> files{{}};
  uint64_t last_identity = 0;
};

inline void require(bool holds, std::string_view otherwise) {
  if (!holds) throw std::runtime_error(std::string(otherwise));
}

}  // namespace logstor::test::simulation
