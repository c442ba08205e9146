// Reads the inodes, directories and small files of the namespaces. It looks in the uncommitted
// Edits first, and then in the stored B-trees.
//
// It takes no lock. In a running store, the caller holds the namespaces' state lock or their write
// lock for as long as it uses the view. Calls fail with kDamaged or kIo if an object is unreadable
// or malformed.
#pragma once

#include "core/base/damage_tracker.h"
#include "core/namespaces/btree/btree.h"
#include "core/namespaces/edit/edits.h"
#include "core/namespaces/inode/xattrs.h"

namespace logstor {

// A directory entry: its key in the directory's B-tree, and the inode, which holds the name.
struct Entry {
  uint64_t key;
  Inode inode;
};

class InodeView {
 public:
  // Returns true to continue the listing.
  using EntryVisitor = std::function<Result<bool>(const Entry&)>;

  // `root` is that of the B-tree of namespaces.
  InodeView(const ObjectReader& objects, DamageTracker& damage, Pid root, const Edits& edits)
      : objects_(objects), damage_(damage), root_(root), edits_(edits) {}

  // These two fail with Refusal::kGone (a kNotFound) if the namespace or the inode does not exist.
  Result<Namespace> space(NamespaceId id) const;
  Result<Inode> inode(InodeId id) const;
  // Like inode(), but it also fails with kGone if the directory is unlinked, and with kNotDirectory
  // if the inode is of another type.
  Result<Inode> directory(InodeId id) const;

  // The next three calls see only what is committed. space_from() returns the lowest namespace id
  // at or after `first`, and serial_from() the lowest such serial number in namespace `id`. Both
  // return nothing if there is none. inode_after() returns the next inode in any namespace, or
  // kNoInode at the end.
  Result<std::optional<uint64_t>> space_from(uint64_t first) const;
  Result<std::optional<uint64_t>> serial_from(NamespaceId id, uint64_t first) const;
  Result<InodeId> inode_after(InodeId id) const;
  // Returns the root of a file's committed forward map. It is null if the inode is missing, is
  // unlinked, or is not a large (kMapped) file.
  Result<Pid> map_of(InodeId id) const;

  // Returns nothing if the directory lacks the name. An invalid name fails with kInvalid or
  // Refusal::kNameTooLong (see check_name()).
  Result<std::optional<Entry>> find(const Inode& directory, std::string_view name) const;
  // Returns an unused key for a name that the directory lacks. Fails with kTooLarge if too many of
  // its names have the same hash.
  Result<uint64_t> free_key(const Inode& directory, std::string_view name) const;
  // Visits the entries whose keys are from `first` to `last` inclusive, in order of key. An error
  // from `visit` ends the listing and is returned.
  Status list(const Inode& directory, uint64_t first, uint64_t last,
              const EntryVisitor& visit) const;

  // Reads the bytes of a small file or the target of a link. Anything past them reads as zeros.
  Status read_content(const Inode& inode, uint64_t offset, MutableBytes out) const;
  Result<std::string> content(const Inode& inode) const;
  Result<Xattrs> xattrs(const Inode& inode) const;

  // Returns the inode's path, for a message. If an ancestor is unreadable or unlinked, the path
  // starts at that inode's number.
  std::string path_of(InodeId id) const;
  // Returns the inode's uncommitted edit, or null if it has none.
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
