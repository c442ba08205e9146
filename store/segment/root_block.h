// The root block is the store's superblock. It holds the sizes of the segments (the store's files
// or devices), the feature flags, and the place in the log where recovery starts. Segment 0 has two
// slots for it, which are written in turn, so a torn write always leaves one slot whole.
//
// Not thread-safe: once the store is open, only the Checkpointer uses RootSlots, under the
// Checkpointer's lock.
#pragma once

#include "store/config/features.h"
#include "store/segment/geometry.h"
#include "store/segment/label.h"

namespace sphere {

// While a store's state is not kNone, the store can be opened only to finish the repair.
enum class RepairState : uint8_t { kNone = 0, kStarted = 1, kLogLost = 2 };

// No store's counters get this far, and from here they cannot wrap around.
constexpr uint64_t kMaxRootCount = uint64_t{1} << 62;

struct RootBlock {
  Le32 checksum;
  Le64 generation;         // Counts the writes to the slots. Its parity picks the slot.
  Le64 required_features;  // Feature bits. A reader that lacks one refuses the store.
  Le64 optional_features;  // Feature bits that a reader may ignore.
  Le64 epoch;              // Counts the sessions that opened the store.
  Le32 basic_block_size;
  Le8 clean;             // 1 if the store was closed, so that the log holds nothing.
  Le8 repair;            // A RepairState.
  Le64 checkpoint_time;  // Seconds since 1970.
  // The size of the log's ring, in 4 KiB blocks.
  Le64 log_blocks;
  // The page cache's size in bytes. The log space that was reserved for undo assumes this size.
  Le64 cache_size;
  // The LSN of the oldest record that analysis and undo need.
  Le64 scan_from;
  // The lowest epoch that a log block at or after `scan_from` can have.
  Le64 scan_epoch;
  // The LSN at which redo starts.
  Le64 redo_from;
  // An LSN up to which the log was durable. A log that ends earlier is damaged.
  Le64 log_reaches;
  // Each segment's size in basic blocks, by id. Zero where there is no segment.
  std::array<Le32, kMaxSegments> segment_blocks;
  // The names of the required features, by bit, so that an older reader can name the required
  // feature that it lacks.
  std::array<std::array<char, 32>, 64> feature_names;
  // By segment id, the mark that the segment's stamp must have, or zero for none: see stamp.h.
  std::array<Le24, kMaxSegments> stamp_marks;

  // Sets the feature's bit and records its name.
  void require(const Feature& feature);
};
static_assert(sizeof(RootBlock) == 3938);

class RootSlots {
 public:
  // Reads the newer valid slot from `bootstrap`, the device of segment 0. If neither slot is valid,
  // fails with the device's error if there was one, or else with kDamaged. Also fails with kDamaged
  // if the slot's fields are out of range, and with kUnsupported if the store needs a feature that
  // is not among `known`.
  static Result<RootSlots> read(Device& bootstrap, const Fingerprint& fingerprint,
                                std::span<const Feature> known = kFeatures);
  RootSlots(Device& bootstrap, const Fingerprint& fingerprint, const RootBlock& root);

  const RootBlock& current() const { return root_; }
  const Fingerprint& fingerprint() const { return fingerprint_; }
  // Writes `root` durably to one slot and then to the other, so that either slot alone can open the
  // store. It sets the generation and the checksum itself. Fails with the device's error. A slot
  // may then hold either version, while current() returns the new one, so the caller must stop the
  // store (turn it read-only; see Health).
  Status publish(const RootBlock& root);
  // Reads both slots from the device, and counts those that are unreadable, corrupt or outdated.
  unsigned count_bad_slots() const;

 private:
  Device* device_;
  Fingerprint fingerprint_;
  uint32_t salt_;
  RootBlock root_;
};

}  // namespace sphere
