// One request's edits, drafted apart from the others. They take effect together, or not at all if
// the request fails or the next commit has no room for them. The caller holds the write lock.
#pragma once

#include "core/namespaces/edit/live_view.h"

namespace logstor {

class Change {
 public:
  using BlockStep = std::function<Status(FileBody&)>;

  explicit Change(const LiveView& before) : before_(before) {}

  // It does not show the draft.
  const LiveView& before() const { return before_; }
  Time now() const { return now_; }

  // Takes a node from before(), and returns its draft. Editing sets its change time.
  InodeEdit& edit(const Inode& inode);
  // In no folder yet. It has the time, and is otherwise empty.
  Result<InodeEdit*> add_inode(NamespaceId space, const NewInode& wanted);
  // Returns its root.
  Result<InodeEdit*> add_namespace(const NewInode& wanted);
  Result<Namespace*> edit_namespace(NamespaceId id);

  // Gives `child` a name and a place. Whatever had that key must have been taken out.
  void put_entry(const Inode& directory, uint64_t key, InodeEdit& child, std::string_view name);
  void take_entry(const Inode& directory, const Entry& entry);

  static void set_content(InodeEdit& edit, std::string content);
  // Has `step` make one call of a file's ImageWriter, once the rest is sure to be accepted.
  void change_blocks(InodeEdit& file, BlockStep step);
  // For a step whose blocks are wrong for the file as it was, which readers would otherwise see.
  void keep_readers_out() { keeps_readers_out_ = true; }

  // Lets it use the room that a full store keeps for deleting, and has it committed sooner.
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
  std::vector<Inode> replaced_;  // What the edited nodes were.
  InodeEdit* block_file_ = nullptr;
  BlockStep block_step_;
  bool keeps_readers_out_ = false;
  bool is_freeing_ = false;
};

}  // namespace logstor
