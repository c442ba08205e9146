// The filesystem operations on objects/ and the namespaces (directory trees) in it: look up, list,
// create, remove, rename, open, and attributes. The caller checks permissions. A change is visible
// at once, and durable after the next flush of any file in a namespace, or within a few seconds.
//
// Thread-safe; the caller holds no lock of the core. A call fails where the system call would, with
// kNotFound, kExists, kInvalid, kDenied or a Refusal (inode.h), and with kDamaged or kIo if
// metadata is unreadable. A change can also fail with kNoSpace, kLogFull, kReadOnly or kTooLarge
// (see inode_store.h and naming.h). A change that fails has no effect. A failed commit stops the
// store (turns it read-only until it is reopened).
#pragma once

#include "core/namespaces/inode_file.h"
#include "core/namespaces/naming.h"
#include "core/namespaces/orphan_cleaner.h"

namespace logstor {

struct InodeInfo : Inode {
  uint64_t stored_bytes;  // The bytes of data that it has, leaving out holes.
};

struct NamespaceInfo {
  std::string name;
  uint64_t objects;  // Files, directories and links.
  uint64_t bytes;    // The sizes of its files.
};

// A field that is unset leaves its attribute unchanged.
struct AttributeChange {
  std::optional<uint32_t> permissions{};
  std::optional<uint32_t> user{};
  std::optional<uint32_t> group{};
  std::optional<Time> accessed{};
  std::optional<Time> modified{};
};

// As for setxattr(2): kCreate fails if the attribute exists, and kReplace if it does not.
enum class XattrRule { kEither, kCreate, kReplace };

class Namespaces {
 public:
  Namespaces(InodeStore& inodes, OrphanList& orphans) : inodes_(inodes), orphans_(orphans) {}

  Result<InodeInfo> stat(InodeId id) const;
  Result<InodeInfo> look_up(Place place) const;
  // Passes the entries from `first_key` on to `accept`, until it returns false. An entry keeps its
  // key, so a listing that is resumed by key sees each entry that stays in the directory exactly
  // once. `accept` runs under the namespaces' state lock, and must not call into the namespaces.
  Status list(InodeId directory, uint64_t first_key,
              const std::function<bool(const Entry&)>& accept) const;
  Result<std::string> read_link(InodeId link) const;
  // Returns all namespaces, in order of name.
  Result<std::vector<NamespaceInfo>> describe() const;

  Result<InodeInfo> create(Place place, const NewInode& wanted);
  // These two return a Hold (orphan_list.h) on the inode that they unlink, or null if a rename
  // replaces nothing. The inode stays usable until that Hold is released and no file has it open.
  Result<Hold> remove(Place place, Removal removal);
  Result<Hold> rename(Place from, Place to, Renaming renaming);

  // Opens a regular file. Fails with Refusal::kIsDirectory for a directory, with kInvalid for any
  // other type, and with Refusal::kGone if the file is unlinked and nobody holds it.
  Result<std::unique_ptr<InodeFile>> open(InodeId file);
  Status set_attributes(InodeId id, const AttributeChange& wanted);

  Result<Xattrs> xattrs(InodeId id) const;
  // Sets an extended attribute, or removes it if `value` is unset. Removing a missing attribute
  // fails only under kReplace. A name that does not start with "user." fails with kUnsupported.
  Status set_xattr(InodeId id, std::string_view name, std::optional<std::string_view> value,
                   XattrRule rule);

  Status flush() { return inodes_.flush(); }

 private:
  Result<Hold> unlink(absl::FunctionRef<Result<Hold>(Change&)> draft);

  InodeStore& inodes_;
  OrphanList& orphans_;
};

}  // namespace logstor
