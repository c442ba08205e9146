// Frees what unlinking and truncating leave behind, one map leaf at a time, so that neither has to
// fit in the log or keep its caller waiting. Each namespace lists such nodes, so the work goes on
// after a crash. Thread-safe; the caller holds no lock after a volume's write lock.
#pragma once

#include "core/namespaces/edit/inode_store.h"
#include "core/namespaces/orphan_list.h"

namespace logstor {

// Drafts the freeing of the next leaf past a file's end. False if there is none.
Result<bool> draft_trim(Change& change, NodeEdit& file, uint64_t size);
// The same for a file that is kTrimming, which in the end it clears.
Status draft_trim(Change& change, const Node& file);

class Tidier {
 public:
  Tidier(Context& context, NodeStore& nodes) : context_(context), nodes_(nodes) {}

  void start_thread();
  void stop_thread() { worker_.stop(); }

  Chores& chores() { return chores_; }
  // Does a fraction of a second's work. False if there is no more.
  Result<bool> work();

 private:
  Result<bool> step();
  Status draft(Change& change, NodeId id);
  // Makes chores of some of what an earlier session left. False if it has been through it all.
  Result<bool> find_leftovers(const NodeView& view);

  Context& context_;
  NodeStore& nodes_;
  Chores chores_{[this] { worker_.schedule(kDelay); }};
  std::optional<NodeId> next_leftover_ = kNoNode;  // Under the write lock.

  // Lets the chores of an `rm -r` gather.
  static constexpr auto kDelay = std::chrono::milliseconds(20);
  sphere::Worker worker_;
};

}  // namespace logstor
