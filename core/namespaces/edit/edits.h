// The changes to the namespaces since their last commit, held in memory. Reads look here first, and
// a commit writes all of the changes to the store in one transaction.
//
// These are plain structures that cannot fail. The InodeStore changes its Edits under both the
// namespaces' write lock and their state lock, so either lock is enough to read them.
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
  bool is_new = false;      // Not yet in its namespace's B-tree of inodes.
  bool was_orphan = false;  // Whether it was on the orphan list at the last commit.
  bool is_removed = false;

  // The new bytes of a small file or link, the new encoded attributes, and a large file's block
  // writes. Each is null if that part is unchanged. The references in `inode` still point to what
  // the last commit stored.
  std::shared_ptr<const std::string> content{};
  std::shared_ptr<const std::string> xattrs{};
  std::shared_ptr<FileBody> body{};

  bool is_orphan() const { return !is_removed && inode.is_orphan(); }
};

// Identifies a directory entry by its directory and its key in that directory's B-tree.
struct EntryKey {
  InodeId directory;
  uint64_t key;

  // NOLINTNEXTLINE(modernize-use-nullptr): takes the generated comparison with 0 for a pointer
  friend auto operator<=>(const EntryKey&, const EntryKey&) = default;
};

struct Edits {
  // `namespaces` includes the namespace of each edited inode, and `inodes` includes the directory
  // of each edited entry.
  std::map<NamespaceId, Namespace> namespaces;
  std::map<InodeId, InodeEdit> inodes;
  absl::btree_map<EntryKey, InodeId> entries;  // kNoInode marks a removed entry.

  bool empty() const { return namespaces.empty(); }
};

}  // namespace logstor
