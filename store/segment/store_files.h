// Opens and locks the files of a store, and proves that they belong together. Nothing is written
// until the caller asks, so a store that is refused stays as it was. Not thread-safe.
#pragma once

#include <map>

#include "store/options.h"
#include "store/segment/root_block.h"

namespace sphere {

// The log's ring of blocks starts after the sectors that hold its labels.
constexpr uint64_t kLogRingSector = kLabelTwinSector + 1;

class StoreFiles {
 public:
  struct Segment {
    std::string path;
    std::unique_ptr<Device> device;  // Null until extend() creates the file.
    uint64_t blocks = 0;             // What the options ask for; the root has what exists.
  };

  // Creates no file yet. Every path must be missing or blank.
  static Result<StoreFiles> prepare_new(Host& host, const StoreOptions& options);
  static Result<StoreFiles> open(Host& host, const StoreOptions& options);

  // Creates, grows and labels the files for a new epoch. Returns the root that describes them,
  // which the caller publishes once the new groups have their bitmaps.
  Result<RootBlock> extend();
  // Undoes what extend() did to the files of a store whose creation failed.
  void abandon_new();

  // The root as it was found. That of a new store has no segments.
  const RootBlock& root() const { return root_; }
  const Fingerprint& fingerprint() const { return fingerprint_; }
  Geometry geometry() const { return Geometry(root_.basic_block_size); }
  Device& log() { return *log_; }
  Device& bootstrap() { return *segments_.at(SegmentId{0}).device; }
  const std::map<SegmentId, Segment>& segments() const { return segments_; }

 private:
  StoreFiles(Host& host, StoreOptions options) : host_(&host), options_(std::move(options)) {}

  Status open_devices();
  Status lock_devices();
  Status read_root();
  Status check_member(Device& device, const Magic& magic, SegmentId id, uint64_t size) const;
  Status check_newcomer(Device& device, SegmentId id = {}) const;
  Status check_segments();
  Status plan_segment_sizes();
  Status plan_log_size();
  Status create_if_missing(std::unique_ptr<Device>& device, const std::string& path,
                           Caching caching);
  Status extend_log(const Label& label);

  Host* host_;
  StoreOptions options_;
  Fingerprint fingerprint_{};
  uint64_t newest_epoch_ = 0;
  RootBlock root_{};
  std::unique_ptr<Device> log_;
  uint64_t log_blocks_ = 0;
  std::map<SegmentId, Segment> segments_;
  std::vector<std::string> created_;
};

}  // namespace sphere
