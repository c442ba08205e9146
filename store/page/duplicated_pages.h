// Keeps every page twice. One copy is durable before the other is touched, so the pair survives a
// torn write as well as bit rot. Thread-safe, but no page may be written by two threads at once,
// or read while it is written.
#pragma once

#include "store/page/page_format.h"
#include "store/segment/segment_set.h"

namespace sphere {

class DuplicatedPages {
 public:
  enum class Copy { kFirst, kSecond };

  struct Outgoing {
    Page page;
    Copy start_with = Copy::kFirst;  // The worse copy: the better one must outlive a tear.
  };

  DuplicatedPages(SegmentSet& segments, uint32_t salt) : segments_(segments), salt_(salt) {}

  // Reads the newer valid copy. Returns the other one, if that is damaged or out of date.
  Result<std::optional<Copy>> read(Sector sector, Page& page);
  // Seals the pages and makes both copies of each durable.
  Status write(std::span<Outgoing> pages);

  // For consecutive pages that nothing leads to yet, so that a tear does no harm. Seal them, and
  // then write both copies. They are durable after flush().
  void checksum_new(std::span<Page> pages) const;
  Status write_new(std::span<const Page> pages);
  Status flush() { return segments_.flush(); }
  void start_writeback() { segments_.start_writeback(); }

  const SegmentSet& segments() const { return segments_; }

 private:
  Status read_copy(Sector sector, Copy copy, Page& page);
  Sector sector_of(Sector first, Copy copy) const;

  SegmentSet& segments_;
  uint32_t salt_;
};

}  // namespace sphere
