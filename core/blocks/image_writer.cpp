#include "core/blocks/image_writer.h"

#include <algorithm>
#include <shared_mutex>

#include "core/blocks/map/forward_map.h"

namespace logstor {
namespace {

// Returns the demand of the changes alone. That is an upper bound on what they add to a table.
Demand worst_demand(std::span<const Mapping> changes, std::span<const Extent> extents) {
  Demand demand{.blocks = changes.size()};
  PathTally().add(changes, demand);
  for (const Extent& extent : extents) demand.new_zones += extent.in_new_zone ? 1 : 0;
  demand.zones = extents.size();
  return demand;
}

}  // namespace

Status check_range(uint64_t offset, uint64_t length) {
  if (offset <= kMaxImageSize && length <= kMaxImageSize - offset) return {};
  return fail(Fault::kTooLarge, "a file cannot be larger than {} TiB", kMaxImageSize / kTiB);
}

Status ImageWriter::write_blocks(std::span<Mapping> changes, Bytes blocks) {
  return accept(changes, blocks, offset_of(changes.front().block) + blocks.size(),
                AllocationPriority::kData);
}

Status ImageWriter::write(uint64_t offset, Bytes data) {
  if (offset % kBlockSize != 0 || data.size() % kBlockSize != 0) {
    return write_unaligned(offset, data, AllocationPriority::kData);
  }
  BlockIo::Mappings changes = blocks_.io.encode(block_of(offset), data);
  return write_blocks(changes, data);
}

Status ImageWriter::zero_part(uint64_t offset, uint64_t end) {
  static constexpr std::array<std::byte, kBlockSize> kZeros{};
  return write_unaligned(offset, Bytes(kZeros).first(end - offset), AllocationPriority::kFreeing);
}

Status ImageWriter::discard_leaf(BlockAddress first, BlockAddress end, BlockAddress& next) {
  next = end;
  first = TRY(reader().next_data(first, end));
  if (first == end) return {};
  next = std::min(end, first_block_of(leaf_of(first) + 1));
  const uint64_t mapped = TRY(reader().mapped_in(leaf_of(first)));
  BlockIo::Mappings holes;
  for (BlockAddress block = first; block < next; block = block + 1) {
    if ((mapped >> slot_in_leaf(block) & 1U) != 0) holes.push_back({block, {}});
  }
  return accept(holes, {}, 0, AllocationPriority::kFreeing);
}

Status ImageWriter::write_unaligned(uint64_t offset, Bytes data, AllocationPriority priority) {
  const uint64_t lead = offset % kBlockSize;
  const uint64_t start = offset - lead;
  std::vector<std::byte> padded(sphere::round_up(lead + data.size(), kBlockSize));
  const MutableBytes blocks(padded);
  if (lead != 0) TRY(reader().read(start, blocks.first(kBlockSize)));
  if (lead + data.size() != blocks.size() && (lead == 0 || blocks.size() > kBlockSize)) {
    TRY(reader().read(start + blocks.size() - kBlockSize, blocks.last(kBlockSize)));
  }
  const bool zeroing = priority == AllocationPriority::kFreeing;
  if (zeroing && sphere::is_zero(blocks.subspan(lead, data.size()))) return {};
  sphere::copy_bytes(data, blocks.subspan(lead));
  BlockIo::Mappings changes = blocks_.io.encode(block_of(start), blocks);
  return accept(changes, blocks, zeroing ? 0 : offset + data.size(), priority);
}

Status ImageWriter::accept(std::span<Mapping> changes, Bytes blocks, uint64_t end,
                           AllocationPriority priority) {
  TRY(blocks_.store.check_writable());
  const auto count = static_cast<uint64_t>(
      std::ranges::count_if(changes, [](const Mapping& each) { return each.entry.is_mapped(); }));
  const Extents extents = TRY(blocks_.zones.allocator().take(count, priority));
  Status status =
      record(changes, blocks, extents, end, count == 0 ? AllocationPriority::kFreeing : priority);
  if (!status) blocks_.zones.allocator().release(extents);
  return status;
}

Status ImageWriter::record(std::span<Mapping> changes, Bytes blocks,
                           std::span<const Extent> extents, uint64_t end,
                           AllocationPriority priority) {
  const Demand demand = worst_demand(changes, extents);
  TRY(owner_.admit(blocks_.cost.log(demand)));

  sphere::Reservation reservation = blocks_.store.empty_reservation();
  const AllocationPriority object_priority = std::max(priority, AllocationPriority::kMetadata);
  const Status reserved = reservation.grow(blocks_.cost.space(demand), object_priority);
  if (!reserved) {
    // A change that allocates no map node can do without that space. This lets a discard that frees
    // anything succeed, however full the store or its host is.
    for (uint64_t leaf = 0; leaf < demand.leaves; ++leaf) {
      const uint64_t number = leaf_of(changes.front().block) + leaf;
      if (!TRY(edits_in_place(number, extents.empty()))) TRY(reserved);
    }
    TRY(reservation.grow(blocks_.cost.space({.new_zones = demand.new_zones}), object_priority));
  }
  TRY(blocks_.io.write(changes, blocks, extents));
  pending_.insert(changes, extents, reservation, !reserved, end);
  owner_.accepted(priority == AllocationPriority::kFreeing);
  return {};
}

Result<bool> ImageWriter::edits_in_place(uint64_t leaf, bool only_holes) const {
  bool may_vanish = false;  // Pending holes can empty the leaf.
  pending_.collect(first_block_of(leaf), first_block_of(leaf + 1),
                   [&](const Mapping& pending) { may_vanish |= !pending.entry.is_mapped(); });
  const ReadLock lock = blocks_.commits.lock_for_read();
  const Pid own = TRY(find_leaf(lock, map_.root, leaf));
  if (own == kNullPid) return only_holes;
  const Pid parent_map = TRY(owner_.parent_map(lock, leaf));
  return own != TRY(find_leaf(lock, parent_map, leaf)) && (only_holes || !may_vanish);
}

}  // namespace logstor
