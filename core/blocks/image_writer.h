// The write path of a volume or a large file. It checksums blocks, appends them to the open zone,
// makes sure of what their commit will need, and notes them in the active table. Each call is
// accepted whole or not at all.
//
// The owner lets one call in at a time, so that a partial write pads itself from the block's latest
// contents. The caller holds neither `mutator` nor `view`.
#pragma once

#include <absl/container/inlined_vector.h>

#include "core/blocks/image_reader.h"

namespace logstor {

class ImageWriter {
 public:
  using Mappings = absl::InlinedVector<Mapping, 8>;
  struct Owner {
    // Fails unless the next commit can take so much more log. It may commit.
    std::function<Status(uint64_t log_cost)> admit;
    // The map that the owner's shares a leaf with, if any does. It is called with `view` held.
    std::function<Result<Pid>(uint64_t leaf)> inherited_map;
    // Hears of each accepted change, and how many blocks it wrote.
    std::function<void(uint64_t blocks, bool freeing)> accepted;
  };

  ImageWriter(Context& context, SectorAllocator& allocator, const CommitCost& cost,
              const MapHead& map, PendingWrites& pending, Owner owner)
      : context_(context),
        allocator_(allocator),
        cost_(cost),
        map_(map),
        pending_(pending),
        owner_(std::move(owner)) {}

  // Checksums whole blocks ahead of write_blocks(). It needs no lock.
  static Mappings describe(BlockAddress first, Bytes blocks);
  Status write_blocks(std::span<Mapping> changes, Bytes blocks);
  // At most kAtomicWrite bytes.
  Status write(uint64_t offset, Bytes data);
  // Within one block.
  Status zero_part(uint64_t offset, uint64_t end);
  // Discards from the next leaf that maps anything, and says where to go on even if that fails.
  Status discard_leaf(BlockAddress first, BlockAddress end, BlockAddress& next);

 private:
  ImageReader reader() const { return {context_, map_, &pending_}; }
  Status write_unaligned(uint64_t offset, Bytes data, AllocationPriority priority);
  // `blocks` has the bytes of each change in turn, and may be empty if all are holes.
  Status accept(std::span<Mapping> changes, Bytes blocks, uint64_t end,
                AllocationPriority priority);
  Status record(std::span<Mapping> changes, Bytes blocks, std::span<const Extent> extents,
                uint64_t end, AllocationPriority priority);
  // Whether changes to one leaf are sure to need no new object, until the next write or snapshot.
  Result<bool> edits_in_place(uint64_t leaf, bool only_holes) const;
  Status place(std::span<Mapping> changes, Bytes blocks, std::span<const Extent> extents);

  Context& context_;
  SectorAllocator& allocator_;
  const CommitCost& cost_;
  const MapHead& map_;
  PendingWrites& pending_;
  const Owner owner_;
};

Status check_range(uint64_t offset, uint64_t length);

}  // namespace logstor
