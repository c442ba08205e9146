// Namespaces, and the nodes in them: files, folders and links.
//
// The catalog has a B-tree of namespaces by id. Each has a B-tree of its nodes by serial number. A
// folder is a B-tree from the hashes of names to NodeIds, and each node holds its own name.
// Namespace 0 has one node, objects/, whose entries are the roots of the others.
#pragma once

#include "core/namespaces/btree/btree_format.h"

namespace logstor {

// Ids go round, so one is reused only after millions of others.
enum class NamespaceId : uint32_t {};
constexpr NamespaceId kTopNamespace{0};
constexpr uint32_t kNamespaceIds = 1U << 22;

// A namespace above a serial number that it never reuses. Zero is no node.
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
  Reference inodes;
  Reference orphans;  // A B-tree of the NodeIds that are unlinked or trimming, by serial number.
  Le64 last_serial;   // In namespace 0, the last NamespaceId.
  Le64 inode_count;   // The namespace goes with its last node.
  Le64 objects;       // These two leave out the root, and nodes that are unlinked.
  Le64 bytes;
  std::array<std::byte, 16> reserved;
};
static_assert(sizeof(NamespaceRecord) == 64);
constexpr Shape kNamespaceShape = Shape::napier(2, sizeof(NamespaceRecord));

// A namespace's `untidy` tree starts with this key, which no node has. So the tree always has a
// leaf, and removing a file needs no new object when there is no room for one.
constexpr BTreeItem kOrphanAnchor{0, 1};

constexpr size_t kMaxNameSize = 255;
// A file is kept as an object until it is written past this.
constexpr uint64_t kMaxContentSize = 16 * kKiB;

enum InodeFlag : uint8_t {
  kMapped = 1,    // A file whose bytes are in a forward map.
  kTrimming = 2,  // The map may still have bytes past the file's end.
  kUnlinked = 4,  // It is in no folder, and goes once nobody holds it.
};

// As a node's user or group: that of whoever mounts the store. objects/ starts with both.
constexpr uint32_t kMounter = UINT32_MAX;

// The node's name follows it.
struct InodeRecord {
  Reference tree;     // A folder's B-tree, or a forward map.
  Reference content;  // A scalar with a small file's bytes, or a link's target.
  Reference xattrs;   // A scalar: see xattrs.h.
  Le64 own_id;        // So that a repair can find a node that nothing leads to.
  Le64 parent;
  Le64 size;      // Of a folder, its entries.
  Le64 count;     // A folder's subfolders, or a map's blocks.
  Le64 accessed;  // Nanoseconds since 1970, in two's complement.
  Le64 modified;
  Le64 changed;
  Le32 mode;  // As in stat(2).
  Le32 user;
  Le32 group;
  Le32 content_size;  // The rest of the file is zeros, whatever more the object holds.
  Le32 xattrs_size;
  Le8 flags;
  Le8 name_size;
  std::array<std::byte, 2> reserved;
};
static_assert(sizeof(InodeRecord) == 104);

constexpr Shape inode_shape(size_t name_size) {
  return Shape::napier(3, static_cast<uint32_t>(sizeof(InodeRecord) + name_size));
}

// A name takes the first free key from this one on, and keeps it. So a listing can resume at a key.
uint64_t first_key_of(std::string_view name);
constexpr uint64_t kKeysPerHash = 256;

}  // namespace logstor
