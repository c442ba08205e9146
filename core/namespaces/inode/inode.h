// A node in memory, and the reasons for which a request on one can be refused.
#pragma once

#include <sys/stat.h>

#include "core/base/text.h"
#include "core/namespaces/inode/inode_format.h"

namespace logstor {

struct Inode : InodeRecord {
  InodeId id{};
  Pid pid{};  // Null until it is committed.
  std::string name{};

  bool is_directory() const { return S_ISDIR(mode); }
  bool is_file() const { return S_ISREG(mode); }
  bool has(InodeFlag flag) const { return (flags & flag) != 0; }
  void set(InodeFlag flag) { flags |= flag; }
  void clear(InodeFlag flag) { flags &= static_cast<uint8_t>(~flag); }
  bool is_orphan() const { return has(kTrimming) || has(kUnlinked); }
  InodeId parent_id() const { return InodeId{parent.value()}; }

  // The record and the name, as they are stored.
  std::vector<std::byte> encode() const;
  static Result<Inode> read(const ObjectReader& objects, InodeId id, Pid pid);
};

// Adds a node to its namespace's counts, or with a `sign` of -1 takes it out.
void count_inode(NamespaceRecord& space, const Inode& inode, int sign);

struct NewInode {
  uint32_t mode;
  uint32_t user = 0;
  uint32_t group = 0;
  std::string target{};  // Of a link.
};

// These refine a Fault, as its Error's detail.
enum class Refusal : uint8_t {
  kGone = 1,
  kNotDirectory,
  kIsDirectory,
  kNotEmpty,
  kNameTooLong,
  kOtherNamespace,
  kNoAttribute,
  kAttributesTooLarge,
  kBufferTooSmall,
};
Failure refuse(Refusal refusal);

// All the keys for a name's hash are taken.
Failure too_many_alike();

Status check_name(std::string_view name);
// Devices are not allowed.
bool is_allowed_mode(uint32_t mode);

}  // namespace logstor
