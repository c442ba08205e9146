#include "store/object/partition_image.h"

#include <algorithm>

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
  PartitionImage image(heap.extensions, id, partition);
  image.space_.resize(partition.fill.bytes);
  image.entries_.resize(partition.fill.entries);
  TRY(for_each_page(
      layout, MutableBytes(image.space_), std::as_writable_bytes(std::span(image.entries_)),
      [&](Place at, MutableBytes part) { return heap.journal.cache().read(at, part); }));
  TRY(image.check_entries());
  return image;
}

Status PartitionImage::check_entries() const {
  const auto malformed = [&] {
    return fail(Fault::kDamaged, "partition {:#x} has a malformed indirectory", raw(id_));
  };
  uint64_t used = 0;
  for (const IndirectoryEntry& entry : entries_) {
    if (entry.is_free()) continue;
    used += entry.shape().padded_size();
    if (!is_sound(entry, table_entry_.fill) || used > space_.size()) return malformed();
    if (has_descriptor(entry.shape().kind) &&
        (entry.info >= entries_.size() || entries_[entry.info].shape().kind != kDescriptor)) {
      return malformed();
    }
  }
  for (uint32_t index = 0; index < entries_.size(); ++index) {
    if (!entries_[index].is_free()) TRY(mask_of(index));
  }
  return {};
}

Result<ReferenceMask> PartitionImage::mask_of(uint32_t index) const {
  return extensions_->references_in(index, entries_[index].shape(),
                                    [&](uint32_t holder, size_t offset) -> Result<ReferenceMask> {
                                      return load<ReferenceMask>(contents(holder), offset);
                                    });
}

std::vector<Pid> PartitionImage::references(uint32_t index) const {
  std::vector<Pid> targets;
  for_each_reference(index, [&](size_t /*offset*/, Pid target) { targets.push_back(target); });
  return targets;
}

Result<std::vector<bool>> PartitionImage::trace() const {
  std::vector<uint32_t> counted;
  for (uint32_t index = 0; index < entries_.size(); ++index) {
    if (entries_[index].count != 0) counted.push_back(index);
  }
  std::vector<bool> live(entries_.size());
  TRY(trace_from(std::move(counted), live));
  return live;
}

Result<bool> PartitionImage::trace_pins(Pins& pins, std::vector<bool>& live) const {
  std::vector<uint32_t> pinned = pins.rescue(id_, live);
  // follow_reference() may briefly pin an object that has already been reclaimed.
  std::erase_if(pinned, [&](uint32_t index) { return entries_[index].is_free(); });
  TRY(trace_from(pinned, live));
  return !pinned.empty();
}

Status PartitionImage::trace_from(std::vector<uint32_t> pending, std::vector<bool>& live) const {
  while (!pending.empty()) {
    const uint32_t index = pending.back();
    pending.pop_back();
    if (index >= entries_.size() || entries_[index].is_free()) {
      return no_such_object(pid_at(id_, index));
    }
    if (live[index]) continue;
    live[index] = true;
    if (has_descriptor(entries_[index].shape().kind)) live[entries_[index].info] = true;
    for_each_reference(index, [&](size_t /*offset*/, Pid target) {
      if (partition_of(target) == id_) pending.push_back(index_of(target));
    });
  }
  return {};
}

uint64_t PartitionImage::live_bytes(const std::vector<bool>& live) const {
  uint64_t bytes = 0;
  for (size_t index = 0; index < entries_.size(); ++index) {
    if (live[index]) bytes += entries_[index].shape().padded_size();
  }
  return bytes;
}

bool PartitionImage::has_garbage(const std::vector<bool>& live) const {
  for (size_t index = 0; index < entries_.size(); ++index) {
    if (!live[index] && !entries_[index].is_free()) return true;
  }
  return live_bytes(live) != space_.size();
}

void PartitionImage::cut_local_references(uint32_t index) {
  for_each_reference(index, [&](size_t offset, Pid target) {
    if (partition_of(target) == id_) save(Reference(), space_, entries_[index].offset + offset);
  });
}

void PartitionImage::compact(const std::vector<bool>& keep) {
  while (!entries_.empty() && !keep[entries_.size() - 1]) entries_.pop_back();
  std::vector<RegimeDefinition::Survivor> survivors;
  uint32_t first_free = 0;
  for (uint32_t index = 0; index < entries_.size(); ++index) {
    if (keep[index]) {
      survivors.push_back({pid_at(id_, index), contents(index)});
    } else {
      entries_[index] = {};
      entries_[index].offset = std::exchange(first_free, index + 1);
    }
  }
  if (const RegimeDefinition* regime = extensions_->find(regime_of(id_));
      regime != nullptr && regime->goes_before) {
    // Descriptors and forwards are internal, so the program's comparison must not see them.
    const auto is_internal = [&](const RegimeDefinition::Survivor& survivor) {
      const Kind kind = entries_[index_of(survivor.pid)].shape().kind;
      return kind == kDescriptor || kind == kForward;
    };
    std::stable_sort(std::stable_partition(survivors.begin(), survivors.end(), is_internal),
                     survivors.end(), regime->goes_before);
  }
  std::vector<std::byte> packed;
  for (const auto& [pid, bytes] : survivors) {
    entries_[index_of(pid)].offset = static_cast<uint32_t>(packed.size());
    packed.insert(packed.end(), bytes.begin(), bytes.end());
    packed.resize(round_up(packed.size(), sizeof(Reference)));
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
