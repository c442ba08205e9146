// The on-disk format of objects, and of a partition that holds them. A partition occupies one basic
// block (the unit of allocation, usually 1 MiB).
//
// A partition has two areas. Object space holds the objects' bytes. It grows up from the first
// page, and continues from one page's payload into the next. Unallocated object space is zero. The
// indirectory is a table with each object's offset, size, kind and reference count. It grows down
// from the last page. A PID (object id) names an indirectory entry, so an object can move without
// any reference to it changing.
//
// This header only defines layouts and address arithmetic: no I/O, no locks and no failures.
#pragma once

#include "store/object/reference_mask.h"
#include "store/partition/partition_format.h"

namespace sphere {

// A PID has the partition id in its high bits, and an index into the indirectory in its low 24.
constexpr unsigned kPidIndexBits = 24;
constexpr Pid pid_at(PartitionId partition, uint32_t index) {
  return Pid{raw(partition) << kPidIndexBits | index};
}
constexpr PartitionId partition_of(Pid pid) { return PartitionId{raw(pid) >> kPidIndexBits}; }
constexpr uint32_t index_of(Pid pid) {
  return static_cast<uint32_t>(raw(pid) & ((1U << kPidIndexBits) - 1));
}

// Repair writes this PID over a reference to a lost object. It cannot be read, and like the null
// PID it has no reference count.
constexpr Pid kLostPid{1};
constexpr bool names_an_object(Pid pid) { return pid != kNullPid && pid != kLostPid; }

// A reference inside an object.
struct Reference {
  Le64 bits{0};

  Reference() = default;
  explicit Reference(Pid pid) : bits(raw(pid)) {}
  Pid pid() const { return Pid{bits.value()}; }
};
static_assert(sizeof(Reference) == kReferenceSize);

// Calls `visit(offset, target)` for each reference in `contents` that is neither null nor kLostPid.
// `offset` is in bytes.
template <class Visitor>
void for_each_target(const ReferenceMask& mask, Bytes contents, const Visitor& visit) {
  for (size_t at = mask.next(0); at + sizeof(Reference) <= contents.size(); at = mask.after(at)) {
    if (const Pid target = load<Reference>(contents, at).pid(); names_an_object(target))
      visit(at, target);
  }
}

// Kinds that only the store itself allocates. Zero marks an indirectory entry with no object.
constexpr Kind kDescriptor{5};     // A TypeDescriptor.
constexpr Kind kMixed{6};          // A chunk of a large object, preceded by its own ReferenceMask.
constexpr Kind kLarge{7};          // A LargeHead.
constexpr Kind kLargeInstance{8};  // A LargeHead, with a descriptor.
constexpr Kind kForward{9};        // A reference to where evolution has put the object's contents.

// Whether this kind's Shape::info is the index of a TypeDescriptor in the same partition.
constexpr bool has_descriptor(Kind kind) {
  return kind == Kind::kInstance || kind == kLargeInstance;
}
constexpr bool is_large(Kind kind) { return kind == kLarge || kind == kLargeInstance; }
constexpr bool is_indirect(Kind kind) { return is_large(kind) || kind == kForward; }

// The largest object stored in one piece. A larger one is a LargeHead and a tree of chunks.
constexpr uint32_t kMaxObjectSize = kPagePayload;
constexpr uint64_t kMaxLargeObjectSize = kTiB;

// The stored form of a Type. Each partition has its own descriptor for each type in it, so that
// collecting one partition reads no other.
struct TypeDescriptor {
  Le64 fingerprint;
  Le64 size;
  Le32 version;
  Le32 reserved;
  std::array<char, Type::kMaxNameSize> name;
  ReferenceMask references;  // Empty for a large type: each chunk says where its references are.

  static TypeDescriptor of(const Type& type);
};
static_assert(sizeof(TypeDescriptor) == 152);

// What the PID of a large object names. See store/large/chunk_tree.h.
struct LargeHead {
  Reference tree;  // The root of the tree of chunks.
  Le64 size;       // With `info` and `kind`, the Layout of the whole large object.
  Le64 info;
  Le8 kind;
  std::array<std::byte, 7> reserved;
};
static_assert(sizeof(LargeHead) == 32);

// The names of the program's own kinds, in the anchor page.
using KindNames = std::array<std::array<char, KindDefinition::kMaxNameSize>,
                             raw(kLastOwnKind) - raw(kFirstOwnKind) + 1>;
constexpr Place kKindNamesPlace = kAnchorPlace + 1024;

// The kind and size of one stored piece: a small object, or a head, node or chunk of a large one.
// The kind says where the piece keeps its references.
struct Shape {
  Kind kind;
  uint32_t size;
  // For kReferences and kNapier, the number of leading references. For a kind with a descriptor,
  // the descriptor's indirectory index. For a program's own kind, a value that the program chose.
  uint16_t info;

  static constexpr Shape scalar(uint32_t size) { return {Kind::kScalar, size, 0}; }
  static constexpr Shape reference_array(uint16_t count) {
    return {Kind::kReferences, count * uint32_t{sizeof(Reference)}, count};
  }
  // An object of `size` bytes in all: `references` references, followed by plain bytes.
  static constexpr Shape napier(uint16_t references, uint32_t size) {
    return {Kind::kNapier, size, references};
  }

  friend bool operator==(const Shape&, const Shape&) = default;

  // Objects are aligned, so that no reference is split between pages.
  constexpr uint32_t padded_size() const {
    return static_cast<uint32_t>(round_up(size, sizeof(Reference)));
  }
  constexpr bool is_valid() const {
    if (size > kMaxObjectSize) return false;
    if (kind == Kind::kScalar) return info == 0;
    if (kind == Kind::kReferences) return info * sizeof(Reference) == size;
    if (kind == Kind::kNapier) return info * sizeof(Reference) <= size;
    if (kind == Kind::kInstance) return size != 0;
    if (kind == kDescriptor) return size == sizeof(TypeDescriptor);
    if (kind == kMixed) return size >= sizeof(ReferenceMask);
    if (kind == kForward) return size == sizeof(Reference);
    if (is_large(kind)) return size == sizeof(LargeHead);
    return kind >= kFirstOwnKind && kind <= kLastOwnKind;
  }
};
constexpr Shape kDescriptorShape{kDescriptor, sizeof(TypeDescriptor), 0};

struct IndirectoryEntry {
  Le32 offset;  // In object space. In a free entry: the next free entry's index plus one, or zero.
  Le32 size;
  Le8 kind;
  Le8 reserved;
  Le16 info;
  Le32 count;  // The number of references from other partitions and from the anchor.

  Shape shape() const { return {Kind{kind.value()}, size, info}; }
  bool is_free() const { return kind == 0; }
};
static_assert(sizeof(IndirectoryEntry) == 16);

constexpr uint32_t kEntriesPerPage = kPagePayload / sizeof(IndirectoryEntry);

// The bytes of a partition that an object of this size uses, with padding and its indirectory
// entry.
constexpr uint64_t footprint(uint64_t size) {
  return round_up(size, sizeof(Reference)) + sizeof(IndirectoryEntry);
}

// The pages that a partition's object space and indirectory take.
inline uint64_t pages_for(const PartitionFill& fill) {
  return divide_up(fill.bytes, kPagePayload) + divide_up(fill.entries, kEntriesPerPage);
}

// Converts offsets in object space, and indirectory indexes, to pages of the partition's block.
class PartitionLayout {
 public:
  // An empty `share` stands for the whole block.
  PartitionLayout(const Geometry& geometry, PartitionId id, BasicBlock block, PageRange share = {})
      : id_(id),
        first_(geometry.start_of(block) + (share.count != 0 ? share.first.value() : 0U)),
        pages_(share.count != 0 ? share.count.value() : geometry.pages_per_block()) {}

  uint32_t pages() const { return pages_; }

  Place object_space(uint64_t offset) const {
    return {{first_ + offset / kPagePayload, PageType::kObjects, raw(id_)}, offset % kPagePayload};
  }
  Place entry(uint32_t index) const {
    return {{first_ + (pages_ - 1 - index / kEntriesPerPage), PageType::kIndirectory, raw(id_)},
            index % kEntriesPerPage * sizeof(IndirectoryEntry)};
  }
  // Whether that much object space and indirectory fit in the block without sharing a page.
  bool holds(const PartitionFill& fill) const { return pages_for(fill) <= pages_; }

 private:
  PartitionId id_;
  Sector first_;
  uint32_t pages_;
};

}  // namespace sphere
