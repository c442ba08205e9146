// Scans the forward maps (block address to sector) for live sectors, one batch at a time, for
// compaction and for emptying a segment. The scan covers the whole map of disk.img first, and then
// the map of each file. Last, it covers what only the other versions (snapshots and writable
// images) have. It takes those together, in order of address, so that the Mover changes each of
// their leaves about once, however many versions there are.
//
// One thread uses a scan. The caller holds the commit lock during next(), and may release it
// between batches. next() briefly takes the namespaces' state lock itself. It sees only committed
// mappings. The store may change meanwhile, so a sector can be returned twice or be missed.
#pragma once

#include "core/blocks/map/forward_map.h"
#include "core/maintenance/compact/leaf_copies.h"
#include "core/runtime/runtime.h"

namespace logstor {

struct ScanBatch {
  InodeId file;  // The file that owns the mappings, or kNoInode if an image does.
  // True if the batch has every mapping of one map's range, and false if it has several versions'.
  bool is_whole;
  std::vector<Mapping> mappings{};
};

class MapScan {
 public:
  // A batch is made of whole leaves. It ends once it has `length` leaves, or at least `length`
  // mappings, or the last leaf of its map or maps.
  MapScan(Runtime& runtime, size_t length)
      : runtime_(runtime), length_(length), copies_(runtime.catalog(), runtime.volumes()) {}

  // Returns the next batch, which may be empty, or nothing once the scan is finished. Fails with
  // kDamaged or kIo if metadata cannot be read.
  Result<std::optional<ScanBatch>> next(const WriteToken& token);
  // Makes next() read the range of the last batch again.
  void step_back();

 private:
  enum class Stage { kDisk, kFiles, kVersions };
  struct Cursor {
    uint64_t leaf = 0;
    size_t copy = 0;  // Among the versions' copies of that leaf.
    // Ends the scan of damaged maps that lead to the same leaves from every number.
    uint64_t numbers_entered = 0;
  };

  Status choose_next_file();
  Result<ScanBatch> scan_one_map(const WriteToken& token);
  Result<ScanBatch> scan_versions(const WriteToken& token);
  // Adds the copies at the cursor's leaf number until the batch is full, and counts them in
  // `leaves`.
  Status scan_copies(const WriteToken& token, ScanBatch& scanned, size_t& leaves);
  bool is_full(const ScanBatch& scanned, size_t leaves) const {
    return leaves >= length_ || scanned.mappings.size() >= length_;
  }

  Runtime& runtime_;
  const size_t length_;
  Stage stage_ = Stage::kDisk;
  InodeId file_ = kNoInode;
  DifferenceWalk walk_;  // Over the disk or a file.
  LeafCopies copies_;
  Cursor cursor_;  // Over the versions.
  Cursor batch_start_;
};

}  // namespace logstor
