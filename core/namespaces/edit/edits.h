// What has changed in the namespaces since their last commit. It is to them what the active table
// is to a volume: reads look here first, and a commit moves all of it into the store at once.
#pragma once

#include <absl/container/btree_map.h>

#include <map>
#include <memory>

#include "core/namespaces/inode/inode.h"

namespace logstor {

class FileBody;

struct Namespace : NamespaceRecord {
  Pid pid{};  // Null until it is committed.
};

struct InodeEdit {
  Inode inode;
  bool is_new = false;      // Its namespace's table lacks it.
  bool was_orphan = false;  // At the last commit.
  bool is_removed = false;

  // Each is null unless it has changed. The node's references are those of the last commit.
  std::shared_ptr<const std::string> content{};
  std::shared_ptr<const std::string> xattrs{};
  std::shared_ptr<FileBody> body{};

  bool is_orphan() const { return !is_removed && inode.is_orphan(); }
};

struct EntryKey {
  InodeId directory;
  uint64_t key;

  // NOLINTNEXTLINE(modernize-use-nullptr): takes the generated comparison with 0 for a pointer
  friend auto operator<=>(const EntryKey&, const EntryKey&) = default;
};

struct Edits {
  // It has the namespace of each node here, and `nodes` has the folder of each entry.
  std::map<NamespaceId, Namespace> namespaces;
  std::map<InodeId, InodeEdit> inodes;
  absl::btree_map<EntryKey, InodeId> entries;  // kNoInode hides what the folder has.

  bool empty() const { return namespaces.empty(); }
};

}  // namespace logstor
