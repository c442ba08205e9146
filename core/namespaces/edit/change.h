// One request's edits, drafted apart from the others. They take effect together, or not at all if
// the request fails or the next commit has no room for them. The caller holds the write lock.
#pragma once

#include "core/namespaces/edit/inode_view.h"

namespace logstor {

class Change {
 public:
  using BlockStep = std::function<Status(FileBody&)>;

  explicit Change(const NodeView& before) : before_(before) {}

  // It does not show the draft.
  const NodeView& before() const { return before_; }
  Time now() const { return now_; }

  // Takes a node from before(), and returns its draft. Editing sets its change time.
  NodeEdit& edit(const Node& node);
  // In no folder yet. It has the time, and is otherwise empty.
  Result<NodeEdit*> add_node(NamespaceId space, const NewNode& wanted);
  // Returns its root.
  Result<NodeEdit*> add_namespace(const NewNode& wanted);
  Result<Namespace*> edit_namespace(NamespaceId id);

  // Gives `child` a name and a place. Whatever had that key must have been taken out.
  void put_entry(const Node& folder, uint64_t key, NodeEdit& child, std::string_view name);
  void take_entry(const Node& folder, const Entry& entry);

  static void set_content(NodeEdit& edit, std::string content);
  // Has `step` make one call of a file's BlockWriter, once the rest is sure to be accepted.
  void change_blocks(NodeEdit& file, BlockStep step);
  // For a step whose blocks are wrong for the file as it was, which readers would otherwise see.
  void keep_readers_out() { keeps_readers_out_ = true; }

  // Lets it use the room that a full store keeps for deleting, and has it committed sooner.
  void mark_as_freeing() { is_freeing_ = true; }

 private:
  friend class NodeStore;

  // Brings the namespaces' counts up to date.
  Status finish();
  void move_into(Edits& edits);
  Node& edit_folder(const Node& folder);

  const NodeView& before_;
  const Time now_ = std::chrono::system_clock::now();
  Edits draft_;
  std::vector<Node> replaced_;  // What the edited nodes were.
  NodeEdit* block_file_ = nullptr;
  BlockStep block_step_;
  bool keeps_readers_out_ = false;
  bool is_freeing_ = false;
};

}  // namespace logstor
