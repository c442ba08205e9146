// Opens and locks the files of a store, and proves that they belong together. Nothing is written
// until the caller asks, so a store that is refused stays as it was. It belongs to one thread at a
// time, but any may call segments() and what tells how the store was found.
#pragma once

#include <map>
#include <mutex>

#include "store/config/options.h"
#include "store/log/log_format.h"
#include "store/segment/root_block.h"

namespace sphere {

// The log's ring of blocks starts after the sectors that hold its labels.
constexpr uint64_t kLogRingSector = kSecondLabelSector + 1;

class StoreFiles {
 public:
  struct Segment {
    std::string path;
    std::shared_ptr<Device> device;  // Null until extend() creates the file.
    uint64_t blocks = 0;             // What the options ask for; the root has what exists.
  };
  using Segments = std::map<SegmentId, Segment>;

  // Creates no file yet. Every path must be missing or blank.
  static Result<StoreFiles> prepare_new(Host& host, const StoreOptions& options);
  // To salvage, it accepts a log that is missing, cut short or has no label. extend() mends that.
  static Result<StoreFiles> open(Host& host, const StoreOptions& options, bool salvaging = false);

  // Creates, grows and labels the files for a new epoch. Returns the root that describes them,
  // which the caller publishes once the new groups have their bitmaps.
  Result<RootBlock> extend();
  // Undoes what extend() did to the files of a store whose creation failed.
  void abandon_new();

  // For a store that is open. It creates the file if there is none, and tells so.
  Result<Segment> open_new_segment(const SegmentOptions& wanted, bool& created);
  // Labels it for the session that extend() has begun, and gives it its size.
  Status prepare(SegmentId id, const Segment& segment, MemberState member_state) const;
  void insert(SegmentId id, Segment segment);
  Segment extract(SegmentId id);
  // Those that the options list although they have been removed from the store.
  Segments take_removed() { return std::exchange(removed_, {}); }
  // Blanks it, and deletes it unless it is a block device or has been renamed.
  void erase(Segment segment);

  // Reads the devices, whose labels should be of `epoch` or later.
  unsigned count_bad_labels(uint64_t epoch) const;
  Status write_labels(uint64_t epoch);
  // Durably, and before extend() can make a new log that would pass for the old one.
  Status mark_for_repair(RepairState state);

  // Of the labels and root blocks, as they were found.
  unsigned bad_headers() const { return bad_headers_; }
  bool has_log() const { return log_ != nullptr; }
  bool is_log_whole() const { return is_log_whole_; }
  // The root as it was found. That of a new store has no segments.
  const RootBlock& root() const { return root_; }
  const Fingerprint& fingerprint() const { return fingerprint_; }
  Geometry geometry() const { return Geometry(root_.basic_block_size); }
  LogRing ring(uint64_t blocks) const {
    return {log_.get(), kLogRingSector, blocks, salt_for(fingerprint_, ChecksumDomain::kLogBlock)};
  }
  Device& bootstrap() { return *segments_.at(SegmentId{0}).device; }
  Segments segments() const;

 private:
  StoreFiles(Host& host, StoreOptions options) : host_(&host), options_(std::move(options)) {}

  Status open_devices();
  Status lock_devices();
  Status read_root();
  Status check_member(Device& device, const Magic& magic, SegmentId id, uint64_t size) const;
  Status check_log(bool salvaging);
  Status check_new_segment(Device& device, SegmentId id = {}) const;
  bool is_own_segment(const std::optional<Label>& label) const;
  Result<bool> was_removed(Device& device, SegmentId id) const;
  Status check_segments();
  Result<uint64_t> plan_blocks(const SegmentOptions& wanted, const Device* device,
                               uint64_t present) const;
  Status plan_segment_sizes();
  Status plan_log_size();
  Status create_if_missing(std::shared_ptr<Device>& device, const std::string& path,
                           Caching caching);
  Status extend_log(uint64_t epoch);
  Label label_for(const Magic& magic, SegmentId id, uint64_t epoch) const;

  Host* host_;
  StoreOptions options_;
  Fingerprint fingerprint_{};
  uint64_t newest_epoch_ = 0;
  RootBlock root_{};
  std::shared_ptr<Device> log_;
  uint64_t log_blocks_ = 0;
  bool is_log_whole_ = true;
  unsigned bad_headers_ = 0;
  // To change `segments_` once the store is open, or to read it from another thread.
  std::unique_ptr<std::mutex> segments_mutex_ = std::make_unique<std::mutex>();
  Segments segments_;
  Segments removed_;
  std::vector<std::string> created_;
};

}  // namespace sphere
