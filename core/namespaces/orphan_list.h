// The orphan list in memory: a queue of the inodes that the OrphanCleaner should free or trim. It
// also counts the holds on each inode, such as open files, so that an unlinked inode is queued only
// once nobody uses it.
//
// Thread-safe. It has a lock of its own, so the caller may hold any other. It does no I/O, and no
// call can fail.
#pragma once

#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_map.h>

#include "core/namespaces/inode/inode.h"
#include "store/base/memory.h"

namespace logstor {

class OrphanList {
  struct Releaser {
    InodeId inode;
    void operator()(OrphanList* orphans) const { orphans->release(inode); }
  };

 public:
  // Keeps an inode and its data from being freed, even if it is unlinked. A Hold must be destroyed
  // before the Engine is.
  using Hold = std::unique_ptr<OrphanList, Releaser>;
  static InodeId held_by(const Hold& hold) { return hold.get_deleter().inode; }

  // `on_orphan` is called, under this list's lock, whenever an inode is queued. It must not call
  // the list or release a Hold.
  explicit OrphanList(std::function<void()> on_orphan) : on_orphan_(std::move(on_orphan)) {}

  // Returns null if the inode is unlinked and nobody holds it, because it may be partly freed. The
  // caller holds the namespaces' state lock or write lock, so that `inode` is current.
  Hold hold(const Inode& inode) {
    const std::lock_guard lock(mutex_);
    if (inode.has(kUnlinked) && !held_.contains(inode.id)) return nullptr;
    ++held_[inode.id].count;
    return {this, {inode.id}};
  }

  // Holds an inode that is about to be unlinked. Call it before the unlink takes effect. The inode
  // is queued when its last hold is released.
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

  // Queues an inode. It does no harm to queue one that needs no cleaning.
  void add(InodeId inode) {
    const sphere::NoFailScope no_fail;
    const std::lock_guard lock(mutex_);
    waiting_.insert(inode);
    on_orphan_();
  }

  // Removes one inode from the queue and returns it, or returns kNoInode if the queue is empty.
  InodeId take() {
    const std::lock_guard lock(mutex_);
    return waiting_.empty() ? kNoInode : waiting_.extract(waiting_.begin()).value();
  }

  // Removes an inode from the queue, if it is there. Its holds are not affected.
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
    const sphere::NoFailScope no_fail;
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
