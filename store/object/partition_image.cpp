#include "store/object/partition_image.h"

namespace sphere {
namespace {

// Calls `visit(place, part)` for each page of object space and of the indirectory.
template <class Byte, class Visitor>
Status for_each_page(const PartitionLayout& layout, std::span<Byte> space, std::span<Byte> entries,
                     const Visitor& visit) {
  const auto part = [](std::span<Byte> all, size_t at) {
    return all.subspan(at, std::min(kPagePayload, all.size() - at));
  };
  for (size_t at = 0; at < space.size(); at += kPagePayload) {
    TRY(visit(layout.object_space(at), part(space, at)));
  }
  for (size_t at = 0; at < entries.size(); at += kPagePayload) {
    const auto index = static_cast<uint32_t>(at / sizeof(IndirectoryEntry));
    TRY(visit(layout.entry(index), part(entries, at)));
  }
  return {};
}

}  // namespace

Result<PartitionImage> PartitionImage::read(Heap& heap, PartitionId id) {
  const auto [partition, layout] = TRY(heap.objects.open(id));
  PartitionImage image(id, partition);
  image.space_.resize(partition.fill.bytes);
  image.entries_.resize(partition.fill.entries);
  TRY(for_each_page(
      layout, MutableBytes(image.space_), std::as_writable_bytes(std::span(image.entries_)),
      [&](Place at, MutableBytes part) { return heap.journal.cache().read(at, part); }));
  uint64_t used = 0;
  for (const IndirectoryEntry& entry : image.entries_) {
    if (entry.is_vacant()) continue;
    used += entry.shape().padded_size();
    if (!is_sound(entry, partition.fill) || used > partition.fill.bytes) {
      return fail(Fault::kDamaged, "partition {:#x} has a malformed indirectory", raw(id));
    }
  }
  return image;
}

std::vector<Pid> PartitionImage::references(uint32_t index) const {
  const IndirectoryEntry& entry = entries_[index];
  std::vector<Pid> targets;
  for (size_t at = 0; !entry.is_vacant() && at < entry.shape().reference_bytes();
       at += sizeof(Reference)) {
    const Pid target = load<Reference>(space_, entry.offset + at).pid();
    if (target != kNullPid) targets.push_back(target);
  }
  return targets;
}

Result<std::vector<bool>> PartitionImage::trace() const {
  std::vector<bool> live(entries_.size());
  std::vector<uint32_t> pending;
  for (uint32_t index = 0; index < entries_.size(); ++index) {
    if (entries_[index].count != 0) pending.push_back(index);
  }
  while (!pending.empty()) {
    const uint32_t index = pending.back();
    pending.pop_back();
    if (index >= entries_.size() || entries_[index].is_vacant()) {
      return fail(Fault::kDamaged, "object {:#x} is named, but does not exist",
                  raw(pid_at(id_, index)));
    }
    if (live[index]) continue;
    live[index] = true;
    for (const Pid target : references(index)) {
      if (partition_of(target) == id_) pending.push_back(index_of(target));
    }
  }
  return live;
}

bool PartitionImage::has_garbage(const std::vector<bool>& live) const {
  uint64_t live_bytes = 0;
  for (size_t index = 0; index < entries_.size(); ++index) {
    if (live[index]) {
      live_bytes += entries_[index].shape().padded_size();
    } else if (!entries_[index].is_vacant()) {
      return true;
    }
  }
  return live_bytes != space_.size();
}

void PartitionImage::cut_local_references(uint32_t index) {
  const IndirectoryEntry& entry = entries_[index];
  for (size_t at = 0; at < entry.shape().reference_bytes(); at += sizeof(Reference)) {
    if (partition_of(load<Reference>(space_, entry.offset + at).pid()) == id_) {
      save(Reference(), space_, entry.offset + at);
    }
  }
}

void PartitionImage::compact(const std::vector<bool>& keep) {
  while (!entries_.empty() && !keep[entries_.size() - 1]) entries_.pop_back();
  std::vector<std::byte> packed;
  uint32_t first_free = 0;
  for (uint32_t index = 0; index < entries_.size(); ++index) {
    IndirectoryEntry& entry = entries_[index];
    if (keep[index]) {
      const Bytes object = Bytes(space_).subspan(entry.offset, entry.shape().padded_size());
      entry.offset = static_cast<uint32_t>(packed.size());
      packed.insert(packed.end(), object.begin(), object.end());
    } else {
      entry = {};
      entry.offset = std::exchange(first_free, index + 1);
    }
  }
  space_ = std::move(packed);
  table_entry_.fill = {static_cast<uint32_t>(space_.size()), static_cast<uint32_t>(entries_.size()),
                       first_free};
}

Status PartitionImage::write(VirtualLog& log, const PartitionLayout& layout) const {
  return for_each_page(layout, Bytes(space_), std::as_bytes(std::span(entries_)),
                       [&](Place at, Bytes part) { return log.format(at.page, part); });
}

}  // namespace sphere
