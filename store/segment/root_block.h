// The root block: the segment table, and where recovery starts. Two slots in segment 0 are written
// in turn, so a torn write always leaves one whole. Not thread-safe: the checkpointer serialises.
#pragma once

#include "store/segment/geometry.h"
#include "store/segment/label.h"

namespace sphere {

// A store that is under repair opens only to go on with that.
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
};
static_assert(sizeof(RootBlock) == 3170);

class RootSlots {
 public:
  // Picks the newer valid slot.
  static Result<RootSlots> read(Device& bootstrap, const Fingerprint& fingerprint);
  RootSlots(Device& bootstrap, const Fingerprint& fingerprint, const RootBlock& root);

  const RootBlock& current() const { return root_; }
  // Durably, to one slot and then the other, so that either alone can open the store.
  Status publish(const RootBlock& root);
  // Reads the device. A slot that has missed its last write is bad too.
  unsigned count_bad_slots() const;

 private:
  Device* device_;
  uint32_t salt_;
  RootBlock root_;
};

}  // namespace sphere
