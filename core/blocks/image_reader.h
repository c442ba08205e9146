// Reads an image: the pending writes if it has any, then its forward map, and zeros where neither
// has a block. It knows nothing of the image's size. Thread-safe; the caller holds neither
// `mutator` nor `view`.
#pragma once

#include "core/blocks/commit/pending_writes.h"
#include "core/blocks/map/map_editor.h"

namespace logstor {

class ImageReader {
 public:
  // `map` is guarded by `view`. A snapshot has no `pending`.
  ImageReader(Context& context, const MapHead& map, const PendingWrites* pending)
      : context_(context), map_(map), pending_(pending) {}

  // Fails rather than return bytes that do not match their checksum.
  Status read(uint64_t offset, MutableBytes out) const;

  // The first block in [first, end) that is mapped, or that is a hole; or else `end`.
  Result<BlockAddress> next_data(BlockAddress first, BlockAddress end) const;
  Result<BlockAddress> next_hole(BlockAddress first, BlockAddress end) const;
  // As lseek does in an image of `size` bytes. Nothing, if `offset` is at or past the end, or no
  // data follows it.
  Result<std::optional<uint64_t>> seek_data(uint64_t offset, uint64_t size) const;
  Result<std::optional<uint64_t>> seek_hole(uint64_t offset, uint64_t size) const;
  // One bit for each block of a leaf.
  Result<uint64_t> mapped_in(uint64_t leaf) const;
  uint64_t count_mapped() const;

 private:
  Status look_up(BlockAddress first, std::span<MapEntry> entries) const;
  Status read_bytes(uint64_t offset, MutableBytes out) const;
  Status read_blocks(BlockAddress first, MutableBytes out) const;
  Status read_run(BlockAddress first, std::span<const MapEntry> entries, MutableBytes out) const;
  void prefetch(std::span<const MapEntry> entries) const;
  Result<uint64_t> next_leaf_with_entries(uint64_t leaf) const;

  Context& context_;
  const MapHead& map_;
  const PendingWrites* pending_;
};

}  // namespace logstor
