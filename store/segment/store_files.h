// Owns the devices of a store: its log and its segments (the files that hold its data). It opens
// and locks the devices, verifies from their labels that they belong to the same store and the same
// moment, and creates, grows and erases them. Opening writes nothing, so a store that is refused
// stays unchanged. Besides the faults that a method lists, it passes on the errors of the host and
// the devices. No failure here turns the store read-only; that is up to the caller.
//
// Not thread-safe: one thread at a time may call it, and once the store is open, Membership's lock
// ensures that. The exceptions, which any thread may call, are segments() and the accessors for the
// state found at open, from bad_headers() to geometry().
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
    uint64_t blocks = 0;  // The wanted size in basic blocks. root() has the size at open.
  };
  using Segments = std::map<SegmentId, Segment>;

  // Plans a new store, and locks those of its files that exist, but creates none until extend().
  // Every path must be missing or blank, or it fails with kExists. Fails with kInvalid for a bad
  // size, and with kBusy if a file is locked.
  static Result<StoreFiles> prepare_new(Host& host, const StoreOptions& options);
  // Opens an existing store. Fails with kBusy if a file is locked; kNotFound if one is missing;
  // kInvalid if one has no label, belongs to another store or is an outdated copy, or the options
  // are wrong; kDamaged if one is cut short or no root block is valid; kExists if a segment that
  // the options add already holds data; and kUnsupported for a newer format. With `salvaging`, it
  // accepts a log that is missing, cut short or unlabelled, and extend() then recreates that log.
  // It also accepts a segment that is an older copy from the same mount.
  static Result<StoreFiles> open(Host& host, const StoreOptions& options, bool salvaging = false);

  // Starts a new epoch (each open for writing is one): creates the missing files, grows the files
  // to their wanted sizes, and writes the epoch to their labels. Returns the root block (the
  // superblock) that describes the result. The caller must write the bitmaps of the new block
  // groups, with write_first_pages(), and then publish that root block. A failure may leave some
  // files created, grown or relabelled.
  Result<RootBlock> extend();
  // Cleans up after the creation of a store has failed: blanks all its devices, and removes those
  // that extend() created.
  void abandon_new();

  // Opens, locks and checks a segment that is to be added to the open store. Creates the file if it
  // is missing, and sets `created` to whether it did. Fails with kExists if the file holds data,
  // with kBusy if it is locked, and with kInvalid for a bad size or a file that is already in the
  // store.
  Result<Segment> open_new_segment(const SegmentOptions& wanted, bool& created);
  // Durably labels the segment with `member_state` and the epoch that extend() started, and grows
  // its device to `segment.blocks`.
  Status prepare(SegmentId id, const Segment& segment, MemberState member_state) const;
  // Add a segment to segments(), or take one out. Neither does any I/O. The segment given to
  // extract() must be in the list.
  void insert(SegmentId id, Segment segment);
  Segment extract(SegmentId id);
  // Returns the segments that have been removed from the store but that the options still list.
  // Later calls return none. A crash in the middle of a removal leaves such a segment.
  Segments take_removed() { return std::exchange(removed_, {}); }
  // Blanks the segment's device, and then deletes the file or image. A block device is not deleted,
  // and nor is a different file that has since taken the path. Call extract() first, because this
  // waits until no list of segments refers to the device. Errors are ignored.
  void erase(Segment segment);

  // Reads both copies of every file's label, and returns how many are unreadable, damaged, for
  // another file, or older than `epoch`.
  unsigned count_bad_labels(uint64_t epoch) const;
  // Durably rewrites both copies of every file's label.
  Status write_labels(uint64_t epoch);
  // Durably records `state` in the root block, so that only a repair can open the store. Call it
  // before extend(), which may create a new log. Without the mark, a later open would mistake the
  // new log for the lost one.
  Status mark_for_repair(RepairState state);

  // The number of bad copies of labels and of the root block that open() found.
  unsigned bad_headers() const { return bad_headers_; }
  bool has_log() const { return log_ != nullptr; }
  // False if open() accepted a log that was missing, cut short or unlabelled, for a salvage.
  bool is_log_whole() const { return is_log_whole_; }
  // The path of a segment that open() accepted for a salvage, although it is an older copy.
  const std::optional<std::string>& outdated_file() const { return outdated_file_; }
  // The root block as it was at open; checkpoints do not update it. For a new store, it lists no
  // segments.
  const RootBlock& root() const { return root_; }
  const Fingerprint& fingerprint() const { return fingerprint_; }
  Geometry geometry() const { return Geometry(root_.basic_block_size); }
  LogRing ring(uint64_t blocks) const {
    return {log_.get(), kLogRingSector, blocks, salt_for(fingerprint_, ChecksumDomain::kLogBlock)};
  }
  // The device of segment 0, which holds the root block.
  Device& bootstrap() { return *segments_.at(SegmentId{0}).device; }
  // Returns a copy of the list. Do not keep the copy for long, because erase() waits for it.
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
  Status check_stamps(bool salvaging);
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
  std::optional<std::string> outdated_file_;
  unsigned bad_headers_ = 0;
  // Held to change `segments_` once the store is open, and to read it from another thread.
  std::unique_ptr<std::mutex> segments_mutex_ = std::make_unique<std::mutex>();
  Segments segments_;
  Segments removed_;
  std::vector<std::string> created_;
};

}  // namespace sphere
