// Who holds which nodes, and which nodes the Tidier should look at. Thread-safe.
#pragma once

#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_map.h>

#include "core/namespaces/inode/inode.h"

namespace logstor {

class Chores {
  struct Releaser {
    NodeId node;
    void operator()(Chores* chores) const { chores->release(node); }
  };

 public:
  // Keeps a node whole even if it is unlinked. It must not outlast the Engine.
  using Hold = std::unique_ptr<Chores, Releaser>;
  static NodeId held_by(const Hold& hold) { return hold.get_deleter().node; }

  explicit Chores(std::function<void()> on_chore) : on_chore_(std::move(on_chore)) {}

  // Null if the node is unlinked and nobody holds it, as it may be partly gone. The caller keeps it
  // from changing.
  Hold hold(const Node& node) {
    const std::lock_guard lock(mutex_);
    if (node.has(kUnlinked) && !held_.contains(node.id)) return nullptr;
    ++held_[node.id].count;
    return {this, {node.id}};
  }

  // Call it before the change takes effect. The node becomes a chore when its last hold goes.
  Hold hold_to_unlink(NodeId node) {
    const std::lock_guard lock(mutex_);
    Holders& holders = held_[node];
    holders = {holders.count + 1, true};
    return {this, {node}};
  }

  bool is_held(NodeId node) const {
    const std::lock_guard lock(mutex_);
    return held_.contains(node);
  }

  // It does no harm to add a node that needs nothing.
  void add(NodeId node) {
    const std::lock_guard lock(mutex_);
    waiting_.insert(node);
    on_chore_();
  }

  // kNoNode if there is none.
  NodeId take() {
    const std::lock_guard lock(mutex_);
    return waiting_.empty() ? kNoNode : waiting_.extract(waiting_.begin()).value();
  }

  void drop(NodeId node) {
    const std::lock_guard lock(mutex_);
    waiting_.erase(node);
  }

 private:
  struct Holders {
    uint32_t count = 0;
    bool is_unlinked = false;
  };

  void release(NodeId node) {
    const std::lock_guard lock(mutex_);
    const auto found = held_.find(node);
    if (--found->second.count != 0) return;
    if (found->second.is_unlinked) {
      waiting_.insert(node);
      on_chore_();
    }
    held_.erase(found);
  }

  const std::function<void()> on_chore_;
  mutable std::mutex mutex_;
  absl::flat_hash_map<NodeId, Holders> held_;
  absl::btree_set<NodeId> waiting_;
};

using Hold = Chores::Hold;

}  // namespace logstor
