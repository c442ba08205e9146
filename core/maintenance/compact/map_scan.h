// Leads through every live sector, a stretch at a time, while the store changes: through all of the
// disk, then each file, and then what each version has that its parent lacks.
#pragma once

#include "core/blocks/map/forward_map.h"
#include "core/runtime/runtime.h"

namespace logstor {

struct ScanBatch {
  InodeId file;   // kNoInode for a version.
  bool is_whole;  // It leaves out nothing that the image has there.
  std::vector<Mapping> mappings{};
};

class MapScan {
 public:
  // A stretch has `length` mappings, or less than a leaf more. Only a map's last has fewer.
  MapScan(Runtime& runtime, size_t length) : runtime_(runtime), length_(length) {}

  // A stretch may be empty. After the last there is none.
  Result<std::optional<ScanBatch>> next(const WriteToken& token);
  // Has next() read the last one again.
  void step_back() { walk_.next_leaf = batch_start_; }

 private:
  enum class Stage { kDisk, kFiles, kVersions, kEnd };

  Status choose_next_map(const VersionTree& tree);
  Status aim(const VersionTree& tree);

  Runtime& runtime_;
  const size_t length_;
  Stage stage_ = Stage::kDisk;
  InodeId file_ = kNoInode;
  VersionId version_ = kNoVersion;
  DifferenceWalk walk_;
  uint64_t batch_start_ = 0;
};

}  // namespace logstor
