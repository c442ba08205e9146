// The one reader and writer of data blocks. It encodes a block into a map entry and sectors, and on
// reading verifies the sectors against that entry. Images, files, commits, compaction, scrub, check
// and repair all go through it, so no other code knows a block's encoding or its checksum.
//
// Thread-safe, except for start_thread() and stop_thread(), and no call needs a lock. A commit may
// free a sector for reuse once no map names it, and a Pin delays that. So while commits can run, a
// reader must take a Pin before it looks up an entry, and keep it until the block is read.
//
// Small writes wait in an append buffer in memory. If writing that buffer to the device fails, the
// store stops (turns read-only until it is reopened). This can happen in write(), write_copies(),
// read_back() and flush(). A failure of read() or read_each() never stops the store.
#pragma once

#include <absl/container/inlined_vector.h>

#include <vector>

#include "core/blocks/io/writeback.h"
#include "core/blocks/map/map_format.h"
#include "core/blocks/zone/sector_allocator.h"
#include "store/journal/feature_flags.h"

namespace logstor {

class BlockIo {
 public:
  using Pin = sphere::GracePeriod::Reader;
  using Mappings = absl::InlinedVector<Mapping, 8>;

  struct BadBlock {
    size_t index;                     // Among the entries that were read.
    std::optional<Error> read_error;  // Unset if the block was read, but fails verification.
  };

  // Whether read_each() tries again after the device has failed to read a run of just one block.
  enum class LoneBlock { kReadOnce, kReadTwice };

  BlockIo(sphere::ZoneRegime& regime, const sphere::FeatureFlags& features)
      : regime_(regime), features_(features) {}

  // Starts the thread that asks the host to write data back early. It is optional.
  void start_thread() { writeback_.start_thread(regime_); }
  void stop_thread() { writeback_.stop_thread(); }

  // Returns a mapping for each whole block in `blocks`, the first at address `first`. A block of
  // zeros becomes a hole. Every other block gets its checksum, and a placeholder for its sector.
  Mappings encode(BlockAddress first, Bytes blocks) const;
  // Writes `blocks`, apart from the holes, to the sectors of `extents`, and records each block's
  // sector in `mappings`. `mappings` comes from encode(), and `extents` has exactly one sector for
  // each block that is not a hole. Fails with the device's error, or with kIo once the store has
  // stopped. Some of the sectors may then have been written.
  Status write(std::span<Mapping> mappings, Bytes blocks, std::span<const Extent> extents);
  // Writes copies of blocks to the sectors from `first` on. The blocks come from read_each(), and
  // their entries stay valid with only the sector changed. Fails as write() does.
  Status write_copies(Sector first, Bytes blocks) { return regime_.write(first, blocks); }
  // Makes all completed writes durable. A failure stops the store.
  Status flush() { return regime_.flush(); }

  Pin pin() { return Pin(readers_); }
  // Returns once every Pin that existed at the call is gone. The caller must hold no Pin.
  void wait_for_pins() { readers_.wait(); }

  // Whether this program knows the entry's encoding. A block with an unknown encoding fails
  // verification.
  static bool can_decode(const MapEntry& entry) {
    return entry.encoding <= raw(BlockEncoding::kXxh3);
  }
  // Reads one block for each entry into `out`, and zeros for a hole. Fails with the read error
  // (usually kIo) at the first block that cannot be read, or with kDamaged at the first that fails
  // verification. `first` is the first block's address, for the message.
  Status read(BlockAddress first, std::span<const MapEntry> entries, MutableBytes out) const;
  // Reads like read(), but goes on past bad blocks and returns them in order. Their part of `out`
  // is undefined. Where the device fails to read a run of several blocks, each of its blocks is
  // tried again alone. No entry may be a hole.
  std::vector<BadBlock> read_each(std::span<const MapEntry> entries, MutableBytes out,
                                  LoneBlock lone = LoneBlock::kReadOnce) const;
  // Reads and verifies a block that was just written, so that a commit can copy it into the log. If
  // the block is still in the append buffer, this first writes the buffer out. Fails with kDamaged
  // if the block does not verify, and passes on the errors of that read and that write, such as
  // kIo.
  Status read_back(const MapEntry& entry, MutableBytes out);
  // Asks the host to start reading the entries' sectors.
  void prefetch(std::span<const MapEntry> entries) const;

 private:
  Status read_run(BlockAddress first, std::span<const MapEntry> run, MutableBytes out) const;

  sphere::ZoneRegime& regime_;
  const sphere::FeatureFlags& features_;
  sphere::GracePeriod readers_;
  Writeback writeback_;
};

}  // namespace logstor
