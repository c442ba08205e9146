// The in-memory copy of an inode (a file, directory or link in a namespace), and the specific
// errors with which an operation on one is refused. An Inode is a plain value, and nothing here
// takes a lock.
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
  // Whether the inode belongs on the orphan list, because the orphan cleaner has yet to free or
  // trim it.
  bool is_orphan() const { return has(kTrimming) || has(kUnlinked); }
  InodeId parent_id() const { return InodeId{parent.value()}; }

  // Returns the stored form: the InodeRecord followed by the name.
  std::vector<std::byte> encode() const;
  // Reads inode `id` from the object `pid`. The caller must keep the object from changing. Fails
  // with kDamaged if the object has another id, or an impossible mode or size, and passes on the
  // errors of reading the object, such as kDamaged and kIo.
  static Result<Inode> read(const ObjectReader& objects, InodeId id, Pid pid);
};

// Adds an inode to its namespace's counters if `sign` is 1, or subtracts it if `sign` is -1.
void count_inode(NamespaceRecord& space, const Inode& inode, int sign);

struct NewInode {
  uint32_t mode;
  uint32_t user = 0;
  uint32_t group = 0;
  std::string target{};  // Required for a symbolic link, and empty for any other type.
};

// Errors that are more specific than a Fault. One is stored in Error::detail, from which the FUSE
// layer picks the errno.
enum class Refusal : uint8_t {
  kGone = 1,  // The inode or its namespace has been removed.
  kNotDirectory,
  kIsDirectory,
  kNotEmpty,
  kNameTooLong,
  kOtherNamespace,  // A rename from one namespace into another.
  kNoAttribute,
  kAttributesTooLarge,
  kBufferTooSmall,
};
// Returns an error with the Fault, message and detail for `refusal`.
Failure refuse(Refusal refusal);

// Returns the kTooLarge error for a directory in which all kKeysPerHash keys for a name's hash are
// taken.
Failure too_many_hash_collisions();

// Fails with Refusal::kNameTooLong beyond kMaxNameSize bytes, and with kInvalid if the name is
// empty, "." or "..", or contains a slash or a zero byte.
Status check_name(std::string_view name);
// Returns true for a regular file, directory, symbolic link, FIFO or socket. Devices are not
// allowed.
bool is_allowed_mode(uint32_t mode);

}  // namespace logstor
