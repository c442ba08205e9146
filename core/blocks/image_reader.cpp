#include "core/blocks/image_reader.h"

#include <absl/container/inlined_vector.h>

#include <bit>
#include <shared_mutex>

#include "core/blocks/map/forward_map.h"

namespace logstor {
namespace {

// Ends a search of a damaged map that leads to the same leaves many times over.
class LeafBudget {
 public:
  // The budget is the store's size in leaves. Stored leaves take at most half of it, because each
  // has a second copy. The rest covers the leaves that only pending writes have.
  explicit LeafBudget(sphere::ZoneRegime& zones)
      : left_(zones.blocks().total() * zones.geometry().block_size() / MapLeaf::kMinSize) {}

  Status spend() {
    if (left_-- != 0) return {};
    return fail(Fault::kDamaged, "its map leads to more leaves than the store has");
  }

 private:
  uint64_t left_;
};

}  // namespace

Status ImageReader::read(uint64_t offset, MutableBytes out) const {
  Status status = read_bytes(offset, out);
  blocks_.damage.note_read(status);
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
  const BlockIo::Pin pin = blocks_.io.pin();
  TRY(look_up(first, entries));
  return blocks_.io.read(first, entries, out);
}

// The pending tables are read before the map. A commit drops an entry from them only once the map
// has it, so this order cannot miss one.
Status ImageReader::look_up(BlockAddress first, std::span<MapEntry> entries) const {
  const ReadLock lock = blocks_.commits.lock_for_read();
  absl::InlinedVector<Mapping, 32> pending;
  if (pending_ != nullptr) {
    pending_->collect(first, first + entries.size(),
                      [&](const Mapping& mapping) { pending.push_back(mapping); });
  }
  TRY(logstor::look_up(lock, map_.root, first, entries));
  for (const auto& [block, entry] : pending) entries[raw(block) - raw(first)] = entry;
  return {};
}

Result<uint64_t> ImageReader::mapped_in(uint64_t leaf) const {
  std::array<MapEntry, kLeafBlocks> entries;
  TRY(look_up(first_block_of(leaf), entries));
  uint64_t bits = 0;
  for (size_t slot = 0; slot < kLeafBlocks; ++slot) {
    if (entries[slot].is_mapped()) bits |= uint64_t{1} << slot;
  }
  return bits;
}

Result<BlockAddress> ImageReader::next_data(BlockAddress first, BlockAddress end) const {
  for (LeafBudget budget(blocks_.store.zones()); first < end;) {
    TRY(budget.spend());
    const uint64_t bits = TRY(mapped_in(leaf_of(first))) >> slot_in_leaf(first);
    if (bits != 0) return std::min(end, first + static_cast<uint64_t>(std::countr_zero(bits)));
    first = first_block_of(TRY(next_leaf_with_entries(leaf_of(first) + 1)));
  }
  return end;
}

Result<BlockAddress> ImageReader::next_hole(BlockAddress first, BlockAddress end) const {
  for (LeafBudget budget(blocks_.store.zones()); first < end;) {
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
  const ReadLock lock = blocks_.commits.lock_for_read();
  const std::optional<BlockAddress> pending =
      pending_ != nullptr ? pending_->next_entry(first_block_of(leaf)) : std::nullopt;
  const auto mapped = TRY(seek_leaf(lock, map_.root, leaf));
  return std::min(pending ? leaf_of(*pending) : kTreeKeys, mapped ? mapped->key : kTreeKeys);
}

uint64_t ImageReader::count_mapped() const {
  const ReadLock lock = blocks_.commits.lock_for_read();
  uint64_t count = map_.mapped_blocks;
  if (pending_ == nullptr) return count;
  std::vector<Mapping> pending;
  pending_->collect(BlockAddress{0}, block_of(kMaxImageSize),
                    [&](const Mapping& mapping) { pending.push_back(mapping); });
  std::ranges::stable_sort(pending, {}, &Mapping::block);
  std::array<MapEntry, kLeafBlocks> leaf;
  std::optional<uint64_t> loaded;
  for (const auto& [block, entry] : pending) {
    if (std::exchange(loaded, leaf_of(block)) != leaf_of(block)) {
      // Opening the image needs this count, so one damaged leaf must not make it fail.
      const Status read = logstor::look_up(lock, map_.root, first_block_of(*loaded), leaf);
      blocks_.damage.note_read(read);
      if (!read) leaf = {};
    }
    const MapEntry old = std::exchange(leaf[slot_in_leaf(block)], entry);
    count = count + (entry.is_mapped() ? 1 : 0) - (old.is_mapped() ? 1 : 0);
  }
  return count;
}

}  // namespace logstor
