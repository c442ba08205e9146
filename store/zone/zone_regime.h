// The regime of zones: partitions of raw sectors, which the mutator writes without logging. Their
// contents must be durable before a history that depends on them commits: either flush() them, or
// have that history carry them in the log.
//
// Thread-safe. The mutator decides which sectors are free, and must not overwrite a sector until
// the history that freed it has committed.
#pragma once

#include "store/object/history.h"

namespace sphere {

class ZoneRegime {
 public:
  ZoneRegime(SegmentSet& segments, Heap& heap) : segments_(segments), heap_(heap) {}

  // A claimed block can be written at once. It is lost in a crash until it is made a zone.
  Result<BasicBlock> claim(Urgency urgency);
  void unclaim(BasicBlock block) { heap_.blocks.unclaim(block); }
  Result<PartitionId> create(History& history, BasicBlock claimed) {
    return heap_.partitions.create(history.log(), Regime::kZone, claimed);
  }
  // Once the history commits, the block is merely claimed again.
  Status remove(History& history, PartitionId zone);

  Status read(Sector first, MutableBytes out) const { return segments_.read(first, out); }
  Status write(Sector first, Bytes data) { return segments_.write(first, data); }
  void start_writeback() { segments_.start_writeback(); }
  // Makes every completed write durable.
  Status flush();
  // `image` must have been written to the sector already.
  static Status carry_in_log(History& history, Sector sector, Bytes image) {
    return history.log().log_sector(sector, image);
  }

  // Gives unused sectors back to the host, and takes all of a block's again before it is refilled.
  void release(Sector first, uint64_t count) { segments_.release(first, count); }
  Status allocate(BasicBlock block) { return segments_.allocate(block); }

  const Geometry& geometry() const { return heap_.geometry; }
  const BlockAllocator& blocks() const { return heap_.blocks; }
  std::string describe(Sector sector) const { return segments_.describe(sector); }

 private:
  SegmentSet& segments_;
  Heap& heap_;
};

}  // namespace sphere
