#include "core/blocks/image_reader.h"

#include <absl/container/inlined_vector.h>

#include <bit>
#include <shared_mutex>

#include "core/blocks/map/forward_map.h"
#include "store/base/checksum.h"

namespace logstor {
namespace {

// Ends a search of a damaged map that leads to the same leaves many times over.
class LeafBudget {
 public:
  // Leaves are stored twice, which leaves room for those that only pending writes have.
  explicit LeafBudget(sphere::ZoneRegime& zones)
      : left_(zones.blocks().total() * zones.geometry().block_size() / sizeof(MapLeaf)) {}

  Status spend() {
    if (left_-- != 0) return {};
    return fail(Fault::kDamaged, "its map leads to more leaves than the store has");
  }

 private:
  uint64_t left_;
};

// More than the host's cache takes to deliver these, and less than a device does.
std::chrono::microseconds time_from_cache(size_t blocks) {
  return std::chrono::microseconds(20 + blocks);
}

}  // namespace

Status ImageReader::read(uint64_t offset, MutableBytes out) const {
  Status status = read_bytes(offset, out);
  context_.note_read(status);
  return status;
}

Status ImageReader::read_bytes(uint64_t offset, MutableBytes out) const {
  const uint64_t lead = offset % kBlockSize;
  if (lead == 0 && out.size() % kBlockSize == 0) return read_blocks(block_of(offset), out);
  std::vector<std::byte> blocks(sphere::round_up(lead + out.size(), kBlockSize));
  TRY(read_blocks(block_of(offset), blocks));
  sphere::copy_bytes(Bytes(blocks).subspan(lead, out.size()), out);
  return {};
}

Status ImageReader::read_blocks(BlockAddress first, MutableBytes out) const {
  absl::InlinedVector<MapEntry, 32> entries(out.size() / kBlockSize);
  const sphere::GracePeriod::Reader reading(context_.sector_reads);
  TRY(look_up(first, entries));
  bool has_prefetched = false;
  for (std::span<const MapEntry> rest = entries; !rest.empty();) {
    const auto run = take_run(rest);
    const MutableBytes part = out.first(run.size() * kBlockSize);
    if (!run.front().is_mapped()) {
      sphere::zero_bytes(part);
    } else if (rest.empty() || has_prefetched) {
      TRY(read_run(first, run, part));
    } else {
      // Once one run has had to wait for the device, the others had better wait together.
      const auto if_cached = std::chrono::steady_clock::now() + time_from_cache(run.size());
      TRY(read_run(first, run, part));
      has_prefetched = std::chrono::steady_clock::now() > if_cached;
      if (has_prefetched) prefetch(rest);
    }
    first = first + run.size();
    out = out.subspan(part.size());
  }
  return {};
}

void ImageReader::prefetch(std::span<const MapEntry> entries) const {
  while (!entries.empty()) {
    const auto run = take_run(entries);
    if (run.front().is_mapped()) context_.store.zones().prefetch(run.front().sector(), run.size());
  }
}

Status ImageReader::read_run(BlockAddress first, std::span<const MapEntry> entries,
                             MutableBytes out) const {
  const sphere::ZoneRegime& zones = context_.store.zones();
  TRY(zones.read(entries.front().sector(), out));
  for (size_t i = 0; i < entries.size(); ++i) {
    if (entries[i].encoding != 0 ||
        sphere::crc32c(out.subspan(i * kBlockSize, kBlockSize)) != entries[i].checksum) {
      return fail(Fault::kDamaged, "{}: the block at byte {} of the image fails its checksum",
                  zones.describe(entries[i].sector()), offset_of(first + i));
    }
  }
  return {};
}

// The tables come first: a commit drops an entry from them only once the map has it.
Status ImageReader::look_up(BlockAddress first, std::span<MapEntry> entries) const {
  const std::shared_lock lock(context_.view);
  absl::InlinedVector<Mapping, 32> pending;
  if (pending_ != nullptr) {
    pending_->collect(first, first + entries.size(),
                      [&](const Mapping& mapping) { pending.push_back(mapping); });
  }
  TRY(logstor::look_up(context_.objects(), map_.root, first, entries));
  for (const auto& [block, entry] : pending) entries[raw(block) - raw(first)] = entry;
  return {};
}

Result<uint64_t> ImageReader::mapped_in(uint64_t leaf) const {
  MapLeaf entries;
  TRY(look_up(first_block_of(leaf), entries));
  uint64_t bits = 0;
  for (size_t slot = 0; slot < kLeafBlocks; ++slot) {
    if (entries[slot].is_mapped()) bits |= uint64_t{1} << slot;
  }
  return bits;
}

Result<BlockAddress> ImageReader::next_data(BlockAddress first, BlockAddress end) const {
  for (LeafBudget budget(context_.store.zones()); first < end;) {
    TRY(budget.spend());
    const uint64_t bits = TRY(mapped_in(leaf_of(first))) >> slot_in_leaf(first);
    if (bits != 0) return std::min(end, first + static_cast<uint64_t>(std::countr_zero(bits)));
    first = first_block_of(TRY(next_leaf_with_entries(leaf_of(first) + 1)));
  }
  return end;
}

Result<BlockAddress> ImageReader::next_hole(BlockAddress first, BlockAddress end) const {
  for (LeafBudget budget(context_.store.zones()); first < end;) {
    TRY(budget.spend());
    const uint64_t bits = ~TRY(mapped_in(leaf_of(first))) >> slot_in_leaf(first);
    if (bits != 0) return std::min(end, first + static_cast<uint64_t>(std::countr_zero(bits)));
    first = first_block_of(leaf_of(first) + 1);
  }
  return end;
}

Result<std::optional<uint64_t>> ImageReader::seek_data(uint64_t offset, uint64_t size) const {
  if (offset >= size) return std::nullopt;
  const uint64_t found = offset_of(TRY(next_data(block_of(offset), block_of(size - 1) + 1)));
  if (found >= size) return std::nullopt;
  return std::max(offset, found);
}

Result<std::optional<uint64_t>> ImageReader::seek_hole(uint64_t offset, uint64_t size) const {
  if (offset >= size) return std::nullopt;
  const uint64_t found = offset_of(TRY(next_hole(block_of(offset), block_of(size - 1) + 1)));
  return std::clamp(found, offset, size);
}

Result<uint64_t> ImageReader::next_leaf_with_entries(uint64_t leaf) const {
  const std::shared_lock lock(context_.view);
  const std::optional<BlockAddress> pending =
      pending_ != nullptr ? pending_->next_entry(first_block_of(leaf)) : std::nullopt;
  const auto mapped = TRY(ReferenceTree(context_.objects(), map_.root).at_or_after(leaf));
  return std::min(pending ? leaf_of(*pending) : kTreeKeys, mapped ? mapped->key : kTreeKeys);
}

uint64_t ImageReader::count_mapped() const {
  const std::shared_lock lock(context_.view);
  uint64_t count = map_.mapped_blocks;
  if (pending_ == nullptr) return count;
  std::vector<Mapping> pending;
  pending_->collect(BlockAddress{0}, block_of(kMaxImageSize),
                    [&](const Mapping& mapping) { pending.push_back(mapping); });
  std::ranges::stable_sort(pending, {}, &Mapping::block);
  MapLeaf leaf;
  std::optional<uint64_t> loaded;
  for (const auto& [block, entry] : pending) {
    if (std::exchange(loaded, leaf_of(block)) != leaf_of(block)) {
      // Opening the image needs this count, so one damaged leaf must not make it fail.
      if (!logstor::look_up(context_.objects(), map_.root, first_block_of(*loaded), leaf))
        leaf = {};
    }
    const MapEntry old = std::exchange(leaf[slot_in_leaf(block)], entry);
    count = count + (entry.is_mapped() ? 1 : 0) - (old.is_mapped() ? 1 : 0);
  }
  return count;
}

}  // namespace logstor
