// The on-disk structures that locate partitions. A partition is one basic block (the unit of
// allocation, usually 1 MiB) under a logical id. So it can move to another block without changing
// the PIDs (object ids) of its objects. A thin partition may have only some pages of a block: see
// shared_blocks.h.
//
// Look-up starts at the anchor, a page at a fixed address. The anchor gives the length of the
// directory, which lists the basic blocks that hold the partition tables. Each regime (class of
// partitions) has its own table, which maps a partition id to its basic block.
//
// This header only defines layouts and address arithmetic. PartitionTable does the I/O and locking.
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

// The regime in the high bits, and the position in that regime's table in the low 32. Zero means no
// partition.
enum class PartitionId : uint64_t {};

constexpr PartitionId partition_at(Regime regime, uint32_t ordinal) {
  return PartitionId{uint64_t{raw(regime)} << 32 | ordinal};
}
constexpr Regime regime_of(PartitionId id) { return static_cast<Regime>(raw(id) >> 32); }
constexpr uint32_t ordinal_of(PartitionId id) { return static_cast<uint32_t>(raw(id)); }

// How far a partition of objects has been filled.
struct PartitionFill {
  Le32 bytes;       // Bytes of object space allocated.
  Le32 entries;     // Length of the table of objects, including free entries.
  Le32 first_free;  // Head of the list of free entries: an index plus one, or zero if empty.
};

// Consecutive pages of a basic block.
struct PageRange {
  Le16 first{0};
  Le16 count{0};

  bool operator==(const PageRange&) const = default;
};

struct PartitionEntry {
  Le64 block;  // The basic block that holds the partition. Zero in an unused entry.
  PartitionFill fill;
  Le32 garbage_estimate;  // Counts events that may have left garbage since the last collection.
  PageRange share{};      // Its pages in a shared block. Empty if the whole block is its own.
  Le32 reserved{0};

  bool is_tenant() const { return share.count != 0; }
};
static_assert(sizeof(PartitionEntry) == 32);

constexpr uint32_t kPartitionsPerPage = kPagePayload / sizeof(PartitionEntry);
using TablePage = std::array<PartitionEntry, kPartitionsPerPage>;

// Returns the id of page number `page` of a regime's table. `block` is the basic block that holds
// that page.
constexpr PageId table_page(const Geometry& geometry, Regime regime, uint32_t page,
                            BasicBlock block) {
  return {geometry.start_of(block) + page % geometry.pages_per_block(), PageType::kPartitionTable,
          raw(partition_at(regime, page * kPartitionsPerPage))};
}

struct TableSize {
  Le32 pages;       // The length of one regime's table.
  Le32 partitions;  // The number of its entries that are in use.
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
