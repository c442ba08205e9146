// A metadata page: one sealed sector that knows its own type, owner and address.
#pragma once

#include <array>

#include "store/base/bytes.h"
#include "store/base/units.h"

namespace sphere {

enum class PageType : uint8_t {
  kLost = 0,  // A repair has given up on it.
  kBitmap = 1,
  kAnchor = 2,
  kDirectory = 3,
  kPartitionTable = 4,
  kIndirectory = 5,
  kObjects = 6,
};

struct PageHeader {
  Le32 checksum;
  Le8 type;
  std::array<std::byte, 3> reserved;
  Le64 owner;    // See PageId.
  Le64 address;  // The sector of the first copy.
  Le64 lsn;      // Of the last record applied.
};
static_assert(sizeof(PageHeader) == 32);

constexpr size_t kPagePayload = kSectorSize - sizeof(PageHeader);

struct Page {
  PageHeader header;
  std::array<std::byte, kPagePayload> payload;
};
static_assert(sizeof(Page) == kSectorSize);

// A page, and what its user expects it to be.
struct PageId {
  Sector sector;
  PageType type;
  // The id of its partition, or of the first in a page of a table, so that a repair can find what
  // nothing leads to. Zero for other pages, and where the user does not know.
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
