// Objects, and the layout of a partition of them.
//
// Object space grows from the partition's first page, and runs on from one payload to the next.
// The indirectory grows from its last page. A PID names an indirectory entry, so objects move
// without any reference changing. Unallocated object space is zero.
#pragma once

#include "store/partition/partition_format.h"

namespace sphere {

// A partition id above a 24-bit index into its indirectory. Zero is the null reference.
enum class Pid : uint64_t {};
constexpr Pid kNullPid{};

constexpr unsigned kPidIndexBits = 24;
constexpr Pid pid_at(PartitionId partition, uint32_t index) {
  return Pid{raw(partition) << kPidIndexBits | index};
}
constexpr PartitionId partition_of(Pid pid) { return PartitionId{raw(pid) >> kPidIndexBits}; }
constexpr uint32_t index_of(Pid pid) {
  return static_cast<uint32_t>(raw(pid) & ((1U << kPidIndexBits) - 1));
}

// A reference inside an object.
struct Reference {
  Le64 bits{0};

  Reference() = default;
  explicit Reference(Pid pid) : bits(raw(pid)) {}
  Pid pid() const { return Pid{bits.value()}; }
};
static_assert(sizeof(Reference) == 8);

// An object's kind tells the store where its references are.
enum class Kind : uint8_t {
  kVacant = 0,      // An indirectory entry with no object.
  kScalar = 1,      // None.
  kReferences = 2,  // Nothing else.
  kNapier = 3,      // A stated number at the front, and scalars after them.
};

constexpr uint32_t kMaxObjectSize = kPagePayload;

struct Shape {
  Kind kind;
  uint32_t size;
  uint16_t references;  // How many lead the object.

  static constexpr Shape scalar(uint32_t size) { return {Kind::kScalar, size, 0}; }
  static constexpr Shape reference_array(uint16_t count) {
    return {Kind::kReferences, count * uint32_t{sizeof(Reference)}, count};
  }
  static constexpr Shape napier(uint16_t references, uint32_t size) {
    return {Kind::kNapier, size, references};
  }

  constexpr uint32_t reference_bytes() const { return references * uint32_t{sizeof(Reference)}; }
  // Objects are aligned, so that no reference is split between pages.
  constexpr uint32_t padded_size() const {
    return static_cast<uint32_t>(round_up(size, sizeof(Reference)));
  }
  constexpr bool is_valid() const {
    return size <= kMaxObjectSize && ((kind == Kind::kScalar && references == 0) ||
                                      (kind == Kind::kReferences && reference_bytes() == size) ||
                                      (kind == Kind::kNapier && reference_bytes() <= size));
  }
};

struct IndirectoryEntry {
  Le32 offset;  // In object space. In a vacant entry, the next PartitionFill::first_free.
  Le32 size;
  Le8 kind;
  Le8 reserved;
  Le16 references;
  Le32 count;  // Of references from other partitions, and from the anchor.

  Shape shape() const { return {Kind{kind.value()}, size, references}; }
  bool is_vacant() const { return kind == raw(Kind::kVacant); }
};
static_assert(sizeof(IndirectoryEntry) == 16);

constexpr uint32_t kEntriesPerPage = kPagePayload / sizeof(IndirectoryEntry);

// The room in a partition that an object of this size takes.
constexpr uint64_t footprint(uint64_t size) {
  return round_up(size, sizeof(Reference)) + sizeof(IndirectoryEntry);
}

class PartitionLayout {
 public:
  PartitionLayout(const Geometry& geometry, BasicBlock block)
      : first_(geometry.start_of(block)), pages_(geometry.pages_per_block()) {}

  Place object_space(uint64_t offset) const {
    return {{first_ + offset / kPagePayload, PageType::kObjects}, offset % kPagePayload};
  }
  Place entry(uint32_t index) const {
    return {{first_ + (pages_ - 1 - index / kEntriesPerPage), PageType::kIndirectory},
            index % kEntriesPerPage * sizeof(IndirectoryEntry)};
  }
  bool holds(const PartitionFill& fill) const {
    return divide_up(fill.bytes, kPagePayload) + divide_up(fill.entries, kEntriesPerPage) <= pages_;
  }

 private:
  Sector first_;
  uint32_t pages_;
};

}  // namespace sphere
