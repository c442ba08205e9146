// A metadata page: one sealed sector that knows its own type and address.
#pragma once

#include <array>

#include "store/base/bytes.h"
#include "store/base/units.h"

namespace sphere {

enum class PageType : uint8_t {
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
  std::array<std::byte, 11> reserved;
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

// A page, and the type that its user expects it to have.
struct PageId {
  Sector sector;
  PageType type;
};

// A position in a page's payload.
struct Place {
  PageId page;
  size_t offset;

  constexpr Place operator+(size_t bytes) const { return {page, offset + bytes}; }
};

inline Page empty_page(PageId id) {
  Page page{};
  page.header.type = raw(id.type);
  page.header.address = raw(id.sector);
  return page;
}

}  // namespace sphere
