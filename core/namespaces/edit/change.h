// A draft of the edits that one request makes to the namespaces. The InodeStore creates it, passes
// it to the request's code, and then adds the whole draft to its uncommitted Edits. If the request
// fails, or the next commit has no log or space for the draft, none of it takes effect.
//
// It is used by one thread, under the namespaces' write lock. Calls that return a Result read the
// namespaces. They fail with kDamaged or kIo if an object is unreadable, and with kNotFound
// (Refusal::kGone) for a namespace that does not exist.
#pragma once

#include "core/namespaces/edit/live_view.h"

namespace logstor {

class Change {
 public:
  using BlockStep = std::function<Status(FileBody&)>;

  explicit Change(const LiveView& before) : before_(before) {}

  // The namespaces as they were before this change. The view does not show the draft.
  const LiveView& before() const { return before_; }
  Time now() const { return now_; }

  // Returns the draft of an inode that was read from before(), and sets its change time (ctime).
  InodeEdit& edit(const Inode& inode);
  // Drafts a new inode, which is in no directory yet and has all its times set to now(). Fails with
  // kNoSpace if the namespace has used up its serial numbers.
  Result<InodeEdit*> add_inode(NamespaceId space, const NewInode& wanted);
  // Drafts a new namespace, and returns its root inode. Fails with kNoSpace if all ids are in use.
  Result<InodeEdit*> add_namespace(const NewInode& wanted);
  Result<Namespace*> edit_namespace(NamespaceId id);

  // Enters `child` in `directory` under `key`, and sets the child's name and parent. If an entry
  // has this key already, call remove_entry() on it first.
  void put_entry(const Inode& directory, uint64_t key, InodeEdit& child, std::string_view name);
  // Takes the entry out of `directory`. It does not edit or remove the entry's inode.
  void remove_entry(const Inode& directory, const Entry& entry);

  // Replaces the bytes of a small file or the target of a link. It never reduces the inode's size.
  static void set_content(InodeEdit& edit, std::string content);
  // Registers `step`, which may make one call of the file's ImageWriter. That call cannot be
  // undone, so the step runs later, once the rest of the change is sure to be accepted. If the step
  // fails, the draft is dropped. It runs under the write lock, and after keep_readers_out() under
  // the state lock too, so it must not call the InodeStore. Registering a second step aborts the
  // process.
  void change_blocks(InodeEdit& file, BlockStep step);
  // Makes readers wait from the start of the change_blocks() step until the change takes effect. A
  // truncation needs this, or a reader could see the zeroed last block together with the old size.
  void keep_readers_out() { keeps_readers_out_ = true; }

  // Lets the change use the space that a full store reserves for deletions, and has it committed
  // sooner.
  void mark_as_freeing() { is_freeing_ = true; }

 private:
  friend class InodeStore;

  // Brings the namespaces' counts up to date.
  Status finish();
  void move_into(Edits& edits);
  Inode& edit_directory(const Inode& directory);

  const LiveView& before_;
  const Time now_ = std::chrono::system_clock::now();
  Edits draft_;
  std::vector<Inode> replaced_;  // The edited inodes, as they were before.
  InodeEdit* block_file_ = nullptr;
  BlockStep block_step_;
  bool keeps_readers_out_ = false;
  bool is_freeing_ = false;
};

}  // namespace logstor
