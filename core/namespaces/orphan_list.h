// Who holds which nodes, and which nodes the OrphanCleaner should look at. Thread-safe.
#pragma once

#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_map.h>

#include "core/namespaces/inode/inode.h"

namespace logstor {

class OrphanList {
  struct Releaser {
    InodeId inode;
    void operator()(OrphanList* orphans) const { orphans->release(inode); }
  };

 public:
  // Keeps a node whole even if it is unlinked. It must not outlast the Engine.
  using Hold = std::unique_ptr<OrphanList, Releaser>;
  static InodeId held_by(const Hold& hold) { return hold.get_deleter().inode; }

  explicit OrphanList(std::function<void()> on_orphan) : on_orphan_(std::move(on_orphan)) {}

  // Null if the node is unlinked and nobody holds it, as it may be partly gone. The caller keeps it
  // from changing.
  Hold hold(const Inode& inode) {
    const std::lock_guard lock(mutex_);
    if (inode.has(kUnlinked) && !held_.contains(inode.id)) return nullptr;
    ++held_[inode.id].count;
    return {this, {inode.id}};
  }

  // Call it before the change takes effect. The node becomes a chore when its last hold goes.
  Hold hold_to_unlink(InodeId inode) {
    const std::lock_guard lock(mutex_);
    Holders& holders = held_[inode];
    holders = {holders.count + 1, true};
    return {this, {inode}};
  }

  bool is_held(InodeId inode) const {
    const std::lock_guard lock(mutex_);
    return held_.contains(inode);
  }

  // It does no harm to add a node that needs nothing.
  void add(InodeId inode) {
    const std::lock_guard lock(mutex_);
    waiting_.insert(inode);
    on_orphan_();
  }

  // kNoInode if there is none.
  InodeId take() {
    const std::lock_guard lock(mutex_);
    return waiting_.empty() ? kNoInode : waiting_.extract(waiting_.begin()).value();
  }

  void drop(InodeId inode) {
    const std::lock_guard lock(mutex_);
    waiting_.erase(inode);
  }

 private:
  struct Holders {
    uint32_t count = 0;
    bool is_unlinked = false;
  };

  void release(InodeId inode) {
    const std::lock_guard lock(mutex_);
    const auto found = held_.find(inode);
    if (--found->second.count != 0) return;
    if (found->second.is_unlinked) {
      waiting_.insert(inode);
      on_orphan_();
    }
    held_.erase(found);
  }

  const std::function<void()> on_orphan_;
  mutable std::mutex mutex_;
  absl::flat_hash_map<InodeId, Holders> held_;
  absl::btree_set<InodeId> waiting_;
};

using Hold = OrphanList::Hold;

}  // namespace logstor
