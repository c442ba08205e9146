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

struct RootBlock {
  Le32 checksum;
  Le64 generation;         // Its parity picks the slot.
  Le64 required_features;  // A reader that does not know one of these refuses the store.
  Le64 optional_features;  // A reader ignores these.
  Le64 epoch;              // Counts the sessions that opened the store.
  Le32 basic_block_size;
  Le8 clean;             // The last session closed the store, so the log holds nothing.
  Le8 repair;            // A RepairState.
  Le64 checkpoint_time;  // Seconds since 1970.
  Le64 log_blocks;
  Le64 cache_size;  // The log space that was reserved for undo assumes this much.
  Le64 scan_from;   // The oldest record that analysis and undo need.
  Le64 scan_epoch;  // No log block from there on is of an earlier epoch.
  Le64 redo_from;
  Le64 log_reaches;                               // The log was durable up to here.
  std::array<Le32, kMaxSegments> segment_blocks;  // By id. Zero where there is no segment.
  // By bit, so that an older reader can name the required feature that it lacks.
  std::array<std::array<char, 32>, 64> feature_names;

  // Sets the feature's bit and records its name.
  void require(const Feature& feature);
};
static_assert(sizeof(RootBlock) == 3170);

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
  // Writes `root` durably to one slot and then to the other, so that either slot alone can open the
  // store. Fails with the device's error, after which a slot may hold either version, so the caller
  // must stop the store (see Health).
  Status publish(const RootBlock& root);
  // Reads both slots from the device, and counts those that are unreadable, corrupt or outdated.
  unsigned count_bad_slots() const;

 private:
  Device* device_;
  uint32_t salt_;
  RootBlock root_;
};

}  // namespace sphere
