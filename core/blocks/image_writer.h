// The write path of a volume or a large file. For each change it allocates sectors, makes sure of
// the log and the object space that committing the change will need, writes the blocks through
// BlockIo, and enters them in the active table (the uncommitted writes, in memory). The
// CommitCoordinator makes them durable later.
//
// The owner must let in one call at a time, under its write lock, so that a write to part of a
// block is merged with the block's latest contents. The caller holds neither the commit lock nor
// the map lock.
//
// A call is accepted whole or not at all. It fails with kNoSpace if the store is full, with
// kReadOnly, and with kIo once the store has stopped. It also passes on the errors of `admit`, of
// reading a map node or a block (kDamaged or kIo), and of BlockIo::write(). A failure of that
// write, or of a commit that `admit` makes, can stop the store (turns it read-only until it is
// reopened).
#pragma once

#include "core/blocks/image_reader.h"

namespace logstor {

class ImageWriter {
 public:
  // What the writer needs from the volume or the file that owns it. All three functions are
  // required, and run under the owner's write lock.
  struct Owner {
    // Fails unless the owner's next commit can take `log_cost` more log. The owner may first commit
    // its pending changes, to make space in the log.
    std::function<Status(uint64_t log_cost)> admit;
    // Returns the root of the parent snapshot's map that applies at a leaf, or null. It runs under
    // the map lock too.
    std::function<Result<Pid>(const ReadToken&, uint64_t leaf)> parent_map;
    // Called after each accepted change. `freeing` is true for discard_leaf() and zero_part().
    std::function<void(bool freeing)> accepted;
  };

  ImageWriter(BlockLayer& blocks, const MapHead& map, PendingWrites& pending, Owner owner)
      : blocks_(blocks), map_(map), pending_(pending), owner_(std::move(owner)) {}

  // Writes `data` at any alignment, and grows the image if needed. The caller must pass from 1 to
  // kAtomicWrite bytes, in a range that check_range() accepts.
  Status write(uint64_t offset, Bytes data);
  // Like write(), for whole blocks. `changes` is the result of BlockIo::encode() for `blocks`,
  // which the caller can compute before it takes its lock.
  Status write_blocks(std::span<Mapping> changes, Bytes blocks);
  // Zeroes the bytes from `offset` to `end`, which must lie within one block. The image does not
  // grow.
  Status zero_part(uint64_t offset, uint64_t end);
  // Finds the first map leaf that has data in [first, end), and discards that leaf's part of the
  // range. It sets `next` to where the caller should go on, even after kNoSpace.
  Status discard_leaf(BlockAddress first, BlockAddress end, BlockAddress& next);

 private:
  ImageReader reader() const { return {blocks_, map_, &pending_}; }
  Status write_unaligned(uint64_t offset, Bytes data, AllocationPriority priority);
  // `blocks` has the bytes of each change in turn, and may be empty if all changes are holes. The
  // image grows to at least `end` bytes.
  Status accept(std::span<Mapping> changes, Bytes blocks, uint64_t end,
                AllocationPriority priority);
  Status record(std::span<Mapping> changes, Bytes blocks, std::span<const Extent> extents,
                uint64_t end, AllocationPriority priority);
  // Whether committing changes to this leaf is sure to allocate no map node. The answer holds until
  // the next write or snapshot.
  Result<bool> edits_in_place(uint64_t leaf, bool only_holes) const;

  BlockLayer& blocks_;
  const MapHead& map_;
  PendingWrites& pending_;
  const Owner owner_;
};

// Fails with kTooLarge if the range reaches past the largest size of an image or a file.
Status check_range(uint64_t offset, uint64_t length);

}  // namespace logstor
