// Scans the forward maps (block address to sector) for live sectors, one batch at a time, for
// compaction and for emptying a segment. The scan covers the whole map of disk.img first, and then
// the map of each file. Last, for each version (snapshot or writable image), it covers the blocks
// in which that version differs from its parent.
//
// One thread uses a scan. The caller holds the commit lock during next(), and may release it
// between batches. next() briefly takes the namespaces' state lock itself. It sees only committed
// mappings. The store may change meanwhile, so a sector can be returned twice or be missed.
#pragma once

#include "core/blocks/map/forward_map.h"
#include "core/runtime/runtime.h"

namespace logstor {

struct ScanBatch {
  InodeId file;  // The file that owns the mappings, or kNoInode if an image does.
  // True if the batch has every mapping of its range, and false if it has only those that differ
  // from the parent version's.
  bool is_whole;
  std::vector<Mapping> mappings{};
};

class MapScan {
 public:
  // A batch is made of whole leaves of one map. It ends once it has `length` leaves, or at least
  // `length` mappings, or the map's last leaf.
  MapScan(Runtime& runtime, size_t length) : runtime_(runtime), length_(length) {}

  // Returns the next batch, which may be empty, or nothing once the scan is finished. Fails with
  // kDamaged or kIo if metadata cannot be read.
  Result<std::optional<ScanBatch>> next(const WriteToken& token);
  // Makes next() read the range of the last batch again.
  void step_back() { walk_.next_leaf = batch_start_; }

 private:
  enum class Stage { kDisk, kFiles, kVersions, kEnd };

  Status choose_next_map(const VersionTree& tree);
  Status refresh_roots(const VersionTree& tree);

  Runtime& runtime_;
  const size_t length_;
  Stage stage_ = Stage::kDisk;
  InodeId file_ = kNoInode;
  VersionId version_ = kNoVersion;
  DifferenceWalk walk_;
  uint64_t batch_start_ = 0;
};

}  // namespace logstor
