// Reads and writes metadata pages, each of which is stored twice, half a basic block (the unit of
// allocation) apart. One copy is made durable before the other is overwritten, so a page survives a
// torn write as well as bit rot. Errors are returned to the caller. A failed flush also stops the
// store (turns it read-only until the next open), but a failed write does not. Once the store has
// stopped, writes and flushes fail with kIo.
//
// Thread-safe for different pages. It has no lock of its own, so the caller must make sure that no
// page is written by two threads at once, or read while it is written.
#pragma once

#include "store/base/checksum.h"
#include "store/page/page_format.h"
#include "store/segment/segment_set.h"

namespace sphere {

class DuplicatedPages {
 public:
  enum class Copy { kFirst, kSecond };

  struct Outgoing {
    Page page;
    // The copy to overwrite first. If one copy is bad, name that one, so that a torn write cannot
    // destroy the only good copy.
    Copy start_with = Copy::kFirst;
  };

  DuplicatedPages(SegmentSet& segments, uint32_t salt) : segments_(segments), salt_(salt) {}

  // Reads both copies of the page whose first copy is at `sector`, and puts the newer valid one in
  // `page`. Returns which copy is unreadable, damaged or out of date, or nullopt if both are good.
  // It repairs nothing. Fails, with kDamaged or the device's error, only if neither copy is valid.
  Result<std::optional<Copy>> read(Sector sector, Page& page);
  // Sets the pages' checksums, writes one copy of each and flushes, and then writes the other
  // copies and flushes again. Each page goes to the address in its own header.
  Status write(std::span<Outgoing> pages);

  // A faster way to write new pages at consecutive addresses within one basic block. Nothing on the
  // disk may refer to them yet, so that a torn write does no harm. Call checksum_new() and then
  // write_new(), which writes both copies with no flush between them. The pages are durable after
  // flush().
  void checksum_new(std::span<Page> pages) const;
  Status write_new(std::span<const Page> pages);
  Status flush() { return segments_.flush(); }
  void start_writeback() { segments_.start_writeback(); }

  // Sets the kind of checksum for the pages that are written from now on.
  void use_checksum(ChecksumKind kind) { checksum_kind_.store(kind); }

  const SegmentSet& segments() const { return segments_; }

 private:
  Status read_copy(Sector sector, Copy copy, Page& page);
  Sector sector_of(Sector first, Copy copy) const;

  SegmentSet& segments_;
  uint32_t salt_;
  std::atomic<ChecksumKind> checksum_kind_ = ChecksumKind::kCrc32c;
};

}  // namespace sphere
