// The on-disk format of a metadata page, and the types that address one. A page is one checksummed
// 4 KiB sector whose header records its own type, owner and address, so that a reader detects a
// wrong or misplaced page. These are plain values with no lock and no I/O; DuplicatedPages and
// PageCache read, verify and write pages.
#pragma once

#include <array>

#include "store/base/bytes.h"
#include "store/base/units.h"

namespace sphere {

enum class PageType : uint8_t {
  kLost = 0,            // A repair could not recover this page.
  kBitmap = 1,          // Which basic blocks of a group are in use.
  kAnchor = 2,          // The reference to the root object, and the sizes of the partition tables.
  kDirectory = 3,       // Lists the basic blocks that hold the partition tables.
  kPartitionTable = 4,  // Maps partition ids to basic blocks.
  kIndirectory = 5,     // Maps the ids of a partition's objects to their offsets and sizes.
  kObjects = 6,         // The contents of objects.
  kTenants = 7,         // Lists the partitions in a shared basic block.
};

struct PageHeader {
  Le32 checksum;
  Le8 type;
  std::array<std::byte, 3> reserved;
  Le64 owner;    // See PageId.
  Le64 address;  // The sector of the first copy.
  Le64 lsn;      // The LSN of the last log record that was applied to the page.
};
static_assert(sizeof(PageHeader) == 32);

constexpr size_t kPagePayload = kSectorSize - sizeof(PageHeader);

struct Page {
  PageHeader header;
  std::array<std::byte, kPagePayload> payload;
};
static_assert(sizeof(Page) == kSectorSize);

// A page's address, with the type and owner that the caller expects to find in its header.
struct PageId {
  Sector sector;
  PageType type;
  // The id of the partition (a basic block of objects, under a logical id) that the page belongs
  // to. For a page of a partition table, the id of the first partition that the page lists. The
  // owner lets a repair identify a page that nothing refers to any more. Zero for other pages, and
  // when the caller does not know the owner; matches() then accepts any owner.
  uint64_t owner = 0;

  bool matches(const PageHeader& header) const {
    return header.type == raw(type) && (owner == 0 || header.owner == owner);
  }
};

// A position in a page's payload.
struct Place {
  PageId page;
  size_t offset;

  constexpr Place operator+(size_t bytes) const { return {page, offset + bytes}; }
};

inline PageHeader header_of(PageId id, Lsn lsn = {}) {
  return {0, raw(id.type), {}, id.owner, raw(id.sector), raw(lsn)};
}
inline Page empty_page(PageId id) { return {header_of(id), {}}; }

}  // namespace sphere
