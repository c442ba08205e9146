// The on-disk records of namespaces (the directory trees under objects/) and of their inodes:
// files, directories and links. This header has only plain structures and pure functions, which
// need no lock and cannot fail. Inode::read() validates a record.
//
// The catalog has a B-tree of namespaces, keyed by id. Each namespace has a B-tree of its inodes,
// keyed by serial number. A directory is a B-tree from hashes of names to InodeIds, and each inode
// stores its own name. Namespace 0 has one inode, objects/, whose entries are the roots of the
// other namespaces.
#pragma once

#include "core/namespaces/btree/btree_format.h"

namespace logstor {

// Ids are assigned in sequence and wrap around, so an id is reused only after millions of others.
enum class NamespaceId : uint32_t {};
constexpr NamespaceId kTopNamespace{0};
constexpr uint32_t kNamespaceIds = 1U << 22;

// A NamespaceId in the high bits, and in the low kSerialBits a serial number that the namespace
// never reuses. Zero means no inode.
enum class InodeId : uint64_t {};
constexpr unsigned kSerialBits = 40;
constexpr uint64_t kMaxSerial = (uint64_t{1} << kSerialBits) - 2;

constexpr InodeId inode_at(NamespaceId space, uint64_t serial) {
  return InodeId{uint64_t{raw(space)} << kSerialBits | serial};
}
constexpr NamespaceId namespace_of(InodeId id) {
  return static_cast<NamespaceId>(raw(id) >> kSerialBits);
}
constexpr uint64_t serial_of(InodeId id) { return raw(id) & ((uint64_t{1} << kSerialBits) - 1); }
constexpr InodeId root_of(NamespaceId space) { return inode_at(space, 1); }
constexpr bool is_root(InodeId id) { return id == root_of(namespace_of(id)); }
constexpr InodeId kNoInode{};
constexpr InodeId kObjectsDirectory = root_of(kTopNamespace);

struct NamespaceRecord {
  Reference inodes;   // The B-tree of the namespace's inodes, by serial number.
  Reference orphans;  // The orphan list: a B-tree of unlinked or trimming InodeIds, by serial.
  Le64 last_serial;   // The last serial number assigned; in namespace 0, the last NamespaceId.
  Le64 inode_count;   // Counts all inodes. The namespace is deleted with its last one.
  Le64 objects;       // Counts the inodes, apart from the root and unlinked ones.
  Le64 bytes;         // The total size of the regular files, apart from unlinked ones.
  std::array<std::byte, 16> reserved;
};
static_assert(sizeof(NamespaceRecord) == 64);
// Shape::napier(n, size) describes an object of `size` bytes that starts with n references.
constexpr Shape kNamespaceShape = Shape::napier(2, sizeof(NamespaceRecord));

// Every `orphans` tree contains this item, whose key no inode has. So the tree always has a leaf,
// and removing a file from a full store needs no new object.
constexpr BTreeItem kOrphanAnchor{0, 1};

constexpr size_t kMaxNameSize = 255;
// A file's bytes are stored in the `content` object until it is written past this size. From then
// on they are in data blocks, under a forward map.
constexpr uint64_t kMaxContentSize = 16 * kKiB;

enum InodeFlag : uint8_t {
  kMapped = 1,    // A file whose bytes are in a forward map.
  kTrimming = 2,  // The map may still have bytes past the file's end.
  kUnlinked = 4,  // In no directory. It is freed once nothing uses it.
};

// As an inode's user or group, this stands for the user or group that mounts the store. objects/
// starts with this value for both.
constexpr uint32_t kMounter = UINT32_MAX;

// The stored form of an inode. Its name, of `name_size` bytes, follows in the same object. A
// "scalar" is an object that contains no references.
struct InodeRecord {
  Reference tree;     // A directory's B-tree, or a large file's forward map.
  Reference content;  // A scalar with a small file's bytes, or a link's target.
  Reference xattrs;   // A scalar with the extended attributes (see xattrs.h).
  Le64 own_id;        // Its InodeId, so a repair can identify an inode that nothing refers to.
  Le64 parent;        // The InodeId of its directory.
  Le64 size;          // In bytes. For a directory, the number of entries.
  Le64 count;         // A directory's subdirectories, or a large file's mapped blocks.
  Le64 accessed;      // Each time is in nanoseconds since 1970, in two's complement.
  Le64 modified;
  Le64 changed;
  Le32 mode;  // As in stat(2).
  Le32 user;
  Le32 group;
  Le32 content_size;  // Valid bytes in `content`. The rest of the file reads as zeros.
  Le32 xattrs_size;
  Le8 flags;  // InodeFlag bits.
  Le8 name_size;
  std::array<std::byte, 2> reserved;
};
static_assert(sizeof(InodeRecord) == 104);

constexpr Shape inode_shape(size_t name_size) {
  return Shape::napier(3, static_cast<uint32_t>(sizeof(InodeRecord) + name_size));
}

// Returns the first of the kKeysPerHash directory keys for the hash of `name`. An entry takes the
// first of those that is free, and keeps it, so that a listing can resume at a key while the
// directory changes.
uint64_t first_key_of(std::string_view name);
constexpr uint64_t kKeysPerHash = 256;

}  // namespace logstor
