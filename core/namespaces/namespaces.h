// objects/ and all that is in it, as a filesystem's requests see it. A change is visible at once,
// and durable after the next flush of any file or within a few seconds.
// Thread-safe; the caller holds no lock of the core.
#pragma once

#include "core/namespaces/inode_file.h"
#include "core/namespaces/naming.h"
#include "core/namespaces/orphan_cleaner.h"

namespace logstor {

struct InodeInfo : Inode {
  uint64_t stored_bytes;
};

struct NamespaceInfo {
  std::string name;
  uint64_t objects;  // Files, folders and links.
  uint64_t bytes;    // The sizes of its files.
};

struct AttributeChange {
  std::optional<uint32_t> permissions{};
  std::optional<uint32_t> user{};
  std::optional<uint32_t> group{};
  std::optional<Time> accessed{};
  std::optional<Time> modified{};
};

enum class XattrRule { kEither, kCreate, kReplace };

class Namespaces {
 public:
  Namespaces(InodeStore& inodes, OrphanList& orphans) : inodes_(inodes), orphans_(orphans) {}

  Result<InodeInfo> stat(InodeId id) const;
  Result<InodeInfo> look_up(Place place) const;
  // Offers the entries from a key on, until `accept` returns false. An entry keeps its key, so a
  // listing in parts meets each that stays exactly once. `accept` must not call back.
  Status list(InodeId directory, uint64_t first_key,
              const std::function<bool(const Entry&)>& accept) const;
  Result<std::string> read_link(InodeId link) const;
  // In order of name.
  Result<std::vector<NamespaceInfo>> describe() const;

  Result<InodeInfo> create(Place place, const NewInode& wanted);
  // What these two unlink stays usable until the hold is released and no file has it open.
  Result<Hold> remove(Place place, Removal removal);
  Result<Hold> rename(Place from, Place to, Renaming renaming);

  Result<std::unique_ptr<InodeFile>> open(InodeId file);
  Status set_attributes(InodeId id, const AttributeChange& wanted);

  Result<Xattrs> xattrs(InodeId id) const;
  // No value removes it.
  Status set_xattr(InodeId id, std::string_view name, std::optional<std::string_view> value,
                   XattrRule rule);

  Status flush() { return inodes_.flush(); }

 private:
  Result<Hold> unlink(absl::FunctionRef<Result<Hold>(Change&)> draft);

  InodeStore& inodes_;
  OrphanList& orphans_;
};

}  // namespace logstor
