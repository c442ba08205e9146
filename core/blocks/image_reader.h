// The read path of an image or a large file. It finds each block in the pending writes or else in
// the forward map (the stored tree from block addresses to sectors), reads it through BlockIo, and
// returns zeros for a hole. It does not know the image's size, so the caller keeps reads within it.
//
// Thread-safe. The caller must not hold the map lock or the commit lock. The reader takes the map
// lock for each lookup, and releases it before reading the data. A call fails with kDamaged or kIo
// if a map node or a block cannot be read and verified. Such a failure does not stop the store
// (turn it read-only).
#pragma once

#include "core/blocks/block_layer.h"

namespace logstor {

class ImageReader {
 public:
  // `map` is read under the map lock. `pending` is null for a snapshot. Both must outlive this.
  ImageReader(BlockLayer& blocks, const MapHead& map, const PendingWrites* pending)
      : blocks_(blocks), map_(map), pending_(pending) {}

  // Reads at any alignment. A failure is also noted in the DamageTracker.
  Status read(uint64_t offset, MutableBytes out) const;

  // next_data() returns the first block in [first, end) that has data, and next_hole() the first
  // that is a hole. Both return `end` if there is no such block.
  Result<BlockAddress> next_data(BlockAddress first, BlockAddress end) const;
  Result<BlockAddress> next_hole(BlockAddress first, BlockAddress end) const;
  // SEEK_DATA and SEEK_HOLE in an image of `size` bytes. They return nothing where lseek gives
  // ENXIO: if `offset` is at or past the end, or if seek_data() finds no data from there on. The
  // end of the image counts as a hole.
  Result<std::optional<uint64_t>> seek_data(uint64_t offset, uint64_t size) const;
  Result<std::optional<uint64_t>> seek_hole(uint64_t offset, uint64_t size) const;
  // Returns a mask with one bit for each block of the leaf, set if the block has data.
  Result<uint64_t> mapped_in(uint64_t leaf) const;
  // Counts the blocks that have data, pending ones included. It starts from the map's stored count,
  // and reads only the leaves that have pending writes. An unreadable leaf is taken to be empty, so
  // this cannot fail but may count too many.
  uint64_t count_mapped() const;

 private:
  Status look_up(BlockAddress first, std::span<MapEntry> entries) const;
  Status read_bytes(uint64_t offset, MutableBytes out) const;
  Status read_blocks(BlockAddress first, MutableBytes out) const;
  Result<uint64_t> next_leaf_with_entries(uint64_t leaf) const;

  BlockLayer& blocks_;
  const MapHead& map_;
  const PendingWrites* pending_;
};

}  // namespace logstor
