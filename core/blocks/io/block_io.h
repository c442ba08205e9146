// The one reader and writer of data blocks. It encodes a block into a map entry and sectors, and on
// reading verifies the sectors against that entry. Images, files, commits, compaction, scrub, check
// and repair all go through it, so no other code knows a block's encoding or its checksum.
//
// Thread-safe, and no call needs a lock. A sector may be reused once no map names it, so a caller
// that reads beside running commits must hold a Pin from before it looks an entry up until it has
// read the block. No failure of a read stops the store, and no unverified bytes count as read.
#pragma once

#include <absl/container/inlined_vector.h>

#include <vector>

#include "core/blocks/io/writeback.h"
#include "core/blocks/map/map_format.h"
#include "core/blocks/zone/sector_allocator.h"

namespace logstor {

class BlockIo {
 public:
  using Pin = sphere::GracePeriod::Reader;
  using Mappings = absl::InlinedVector<Mapping, 8>;

  struct BadBlock {
    size_t index;                     // Among the entries that were read.
    std::optional<Error> read_error;  // Unset if the block was read, but fails verification.
  };

  explicit BlockIo(sphere::ZoneRegime& regime) : regime_(regime) {}

  // Starts the thread that asks the host to write data back early. It is optional.
  void start_thread() { writeback_.start_thread(regime_); }
  void stop_thread() { writeback_.stop_thread(); }

  // Returns a mapping for each whole block in `blocks`, the first at address `first`. A block of
  // zeros becomes a hole. Any other gets its checksum, and a placeholder for its sector.
  static Mappings encode(BlockAddress first, Bytes blocks);
  // Writes the blocks that encode() did not turn into holes to `extents`, which have exactly one
  // sector for each, and puts those sectors in `mappings`. Fails with the device's error.
  Status write(std::span<Mapping> mappings, Bytes blocks, std::span<const Extent> extents);
  // Writes blocks that read_each() has returned to other sectors. Their entries stay valid with
  // only the sector changed.
  Status write_copies(Sector first, Bytes blocks) { return regime_.write(first, blocks); }
  // Makes all completed writes durable. A failure stops the store.
  Status flush() { return regime_.flush(); }

  Pin pin() { return Pin(readers_); }
  // Returns once every Pin that existed at the call is gone. The caller must hold none.
  void wait_for_pins() { readers_.wait(); }

  // Whether this program knows the entry's encoding. A block of any other fails verification.
  static bool can_decode(const MapEntry& entry) { return entry.encoding == 0; }
  // Reads one block for each entry into `out`, and zeros for a hole. Fails at the first block that
  // the device cannot read, or with kDamaged at the first that fails verification. `first` is the
  // first block's address, for the message.
  Status read(BlockAddress first, std::span<const MapEntry> entries, MutableBytes out) const;
  // Reads like read(), but goes on past bad blocks and returns them in order. Their part of `out`
  // is undefined. Where the device fails to read a run, each of its blocks is tried again alone.
  // No entry may be a hole.
  std::vector<BadBlock> read_each(std::span<const MapEntry> entries, MutableBytes out) const;
  // Hands a block that was just written to the device, and reads it back for data journalling.
  // Fails like read().
  Status read_back(const MapEntry& entry, MutableBytes out);
  // Asks the host to start reading the entries' sectors.
  void prefetch(std::span<const MapEntry> entries) const;

 private:
  Status read_run(BlockAddress first, std::span<const MapEntry> run, MutableBytes out) const;

  sphere::ZoneRegime& regime_;
  sphere::GracePeriod readers_;
  Writeback writeback_;
};

}  // namespace logstor
