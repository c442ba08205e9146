// Reads the namespaces: their edits, and under those what the store has. It takes no locks; the
// caller holds the namespaces' state lock or their write lock.
#pragma once

#include "core/base/damage_tracker.h"
#include "core/namespaces/btree/btree.h"
#include "core/namespaces/edit/edits.h"
#include "core/namespaces/inode/xattrs.h"

namespace logstor {

struct Entry {
  uint64_t key;
  Inode inode;
};

class InodeView {
 public:
  // Returns whether to go on.
  using EntryVisitor = std::function<Result<bool>(const Entry&)>;

  // `root` is that of the B-tree of namespaces.
  InodeView(const ObjectReader& objects, DamageTracker& damage, Pid root, const Edits& edits)
      : objects_(objects), damage_(damage), root_(root), edits_(edits) {}

  // These two refuse with kGone.
  Result<Namespace> space(NamespaceId id) const;
  Result<Inode> inode(InodeId id) const;
  // Also refuses one that has been unlinked.
  Result<Inode> directory(InodeId id) const;

  // These three go by number, over what the store has. The last gives kNoInode at the end.
  Result<std::optional<uint64_t>> space_from(uint64_t first) const;
  Result<std::optional<uint64_t>> serial_from(NamespaceId id, uint64_t first) const;
  Result<InodeId> inode_after(InodeId id) const;
  // Null unless it is a mapped file that has a name.
  Result<Pid> map_of(InodeId id) const;

  Result<std::optional<Entry>> find(const Inode& directory, std::string_view name) const;
  // The key for a name that the folder lacks.
  Result<uint64_t> free_key(const Inode& directory, std::string_view name) const;
  // In order of key.
  Status list(const Inode& directory, uint64_t first, uint64_t last,
              const EntryVisitor& visit) const;

  // Of a small file or a link. Past its content there are zeros.
  Status read_content(const Inode& inode, uint64_t offset, MutableBytes out) const;
  Result<std::string> content(const Inode& inode) const;
  Result<Xattrs> xattrs(const Inode& inode) const;

  // For a message, as far as damage allows.
  std::string path_of(InodeId id) const;
  // Null if it has not changed.
  const InodeEdit* edit_of(InodeId id) const;
  const ObjectReader& objects() const { return objects_; }
  Pid root() const { return root_; }

 private:
  const ObjectReader& objects_;
  DamageTracker& damage_;
  const Pid root_;
  const Edits& edits_;
};

}  // namespace logstor
