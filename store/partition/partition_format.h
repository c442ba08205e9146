// Partitions, their table, and the anchor page from which all else is found.
//
// A partition is one basic block under a logical id, so it can move without its objects' PIDs
// changing. Each regime has a table of its own. The directory lists the basic blocks that hold
// the tables' pages.
#pragma once

#include "store/page/page_format.h"
#include "store/segment/geometry.h"
#include "store/sphere/extensions.h"

namespace sphere {

constexpr size_t kMaxRegimes = raw(kLastOwnRegime) + 1;
constexpr std::array<Regime, 9> kObjectRegimes{Regime::kSmallObjects,
                                               kFirstOwnRegime,
                                               Regime{9},
                                               Regime{10},
                                               Regime{11},
                                               Regime{12},
                                               Regime{13},
                                               Regime{14},
                                               kLastOwnRegime};
constexpr bool holds_objects(Regime regime) {
  return regime == Regime::kSmallObjects || (regime >= kFirstOwnRegime && regime <= kLastOwnRegime);
}

// A regime above a 32-bit position in its table. Zero is no partition.
enum class PartitionId : uint64_t {};

constexpr PartitionId partition_at(Regime regime, uint32_t ordinal) {
  return PartitionId{uint64_t{raw(regime)} << 32 | ordinal};
}
constexpr Regime regime_of(PartitionId id) { return static_cast<Regime>(raw(id) >> 32); }
constexpr uint32_t ordinal_of(PartitionId id) { return static_cast<uint32_t>(raw(id)); }

// How far a partition of objects has been filled.
struct PartitionFill {
  Le32 bytes;       // Of object space.
  Le32 entries;     // Of the indirectory, vacant ones included.
  Le32 first_free;  // One more than the index of a vacant entry, or zero.
};

struct PartitionEntry {
  Le64 block;  // Zero in an unused entry.
  PartitionFill fill;
  Le32 garbage_estimate;  // Counts events that may have left garbage since the last collection.
  Le64 reserved;
};
static_assert(sizeof(PartitionEntry) == 32);

constexpr uint32_t kPartitionsPerPage = kPagePayload / sizeof(PartitionEntry);
using TablePage = std::array<PartitionEntry, kPartitionsPerPage>;

// `block` is the one that holds this page of the regime's table.
constexpr PageId table_page(const Geometry& geometry, Regime regime, uint32_t page,
                            BasicBlock block) {
  return {geometry.start_of(block) + page % geometry.pages_per_block(), PageType::kPartitionTable,
          raw(partition_at(regime, page * kPartitionsPerPage))};
}

struct TableSize {
  Le32 pages;
  Le32 partitions;
};

struct Anchor {
  Le64 root;  // The PID of the persistent root.
  Le32 directory_entries;
  std::array<TableSize, kMaxRegimes> tables;
};
static_assert(sizeof(Anchor) == 140);

constexpr Place kAnchorPlace{{sector_at(SegmentId{0}, kAnchorSector), PageType::kAnchor}, 0};

struct DirectoryEntry {
  Le48 block;
  Le16 regime;
};
static_assert(sizeof(DirectoryEntry) == 8);
constexpr uint32_t kDirectoryEntriesPerPage = kPagePayload / sizeof(DirectoryEntry);

constexpr PageId directory_page(uint32_t page) {
  return {sector_at(SegmentId{0}, kDirectorySector + page), PageType::kDirectory};
}
constexpr uint32_t most_directory_entries(const Geometry& geometry) {
  return (geometry.pages_per_block() - uint32_t{kDirectorySector}) * kDirectoryEntriesPerPage;
}

}  // namespace sphere
