#include "store/object/object_reader.h"

#include "store/partition/shared_blocks.h"

namespace sphere {

bool is_sound(const IndirectoryEntry& entry, const PartitionFill& fill) {
  return entry.shape().is_valid() && entry.offset % sizeof(Reference) == 0 &&
         uint64_t{entry.offset} + entry.shape().padded_size() <= fill.bytes;
}

Result<Pid> ObjectReader::root() const {
  return TRY(cache_.read<Reference>(kAnchorPlace + offsetof(Anchor, root))).pid();
}

Status ObjectReader::read(Pid pid, size_t offset, MutableBytes out) const {
  const GracePeriod::Reader reading(reads_);
  return read(TRY(locate(pid)), offset, out);
}

Status ObjectReader::read(const Location& location, size_t offset, MutableBytes out) const {
  return location.for_each_part(offset, out.size(), [&](Place place, size_t done, size_t count) {
    return cache_.read(place, out.subspan(done, count));
  });
}

Result<bool> ObjectReader::exists(Pid pid) const {
  const GracePeriod::Reader reading(reads_);
  if (!TRY(table_.exists(partition_of(pid)))) return false;
  const Partition partition = TRY(open(partition_of(pid)));
  return index_of(pid) < partition.entry.fill.entries &&
         !TRY(cache_.read<IndirectoryEntry>(partition.layout.entry(index_of(pid)))).is_free();
}

Status ObjectReader::append_targets(Pid pid, std::vector<Pid>& targets) const {
  const GracePeriod::Reader reading(reads_);
  const Location location = TRY(locate(pid));
  const Shape shape = location.entry.shape();
  if (has_descriptor(shape.kind)) targets.push_back(pid_at(partition_of(pid), shape.info));
  const ReferenceMask mask = TRY(references_in(location));
  if (mask.empty()) return {};
  std::array<std::byte, kMaxObjectSize> contents;
  TRY(read(location, 0, MutableBytes(contents).first(shape.size)));
  for_each_target(mask, Bytes(contents).first(shape.size),
                  [&](size_t /*offset*/, Pid target) { targets.push_back(target); });
  return {};
}

Result<std::vector<IndirectoryEntry>> ObjectReader::indirectory(PartitionId id) const {
  const GracePeriod::Reader reading(reads_);
  const Partition partition = TRY(open(id));
  std::vector<IndirectoryEntry> entries(partition.entry.fill.entries);
  for (uint32_t first = 0; first < entries.size(); first += kEntriesPerPage) {
    const size_t count = std::min<size_t>(kEntriesPerPage, entries.size() - first);
    TRY(cache_.read(partition.layout.entry(first),
                    std::as_writable_bytes(std::span(entries).subspan(first, count))));
  }
  return entries;
}

Result<ObjectReader::Partition> ObjectReader::open(PartitionId id) const {
  const PartitionEntry entry = TRY(table_.read(id));
  const PartitionLayout layout(geometry_, id, BasicBlock{entry.block.value()}, entry.share);
  if (!holds_objects(regime_of(id)) || !is_within_block(geometry_, entry.share) ||
      !layout.holds(entry.fill)) {
    return fail(Fault::kDamaged, "partition {:#x} is not a valid partition of objects", raw(id));
  }
  return Partition{entry, layout};
}

Result<ObjectReader::Location> ObjectReader::locate(const Partition& partition, Pid pid) const {
  if (index_of(pid) < partition.entry.fill.entries) {
    const auto entry = TRY(cache_.read<IndirectoryEntry>(partition.layout.entry(index_of(pid))));
    if (is_sound(entry, partition.entry.fill)) return Location{partition, pid, entry};
  }
  return no_such_object(pid);
}

Result<ObjectReader::Location> ObjectReader::descriptor_of(const Location& instance) const {
  const Pid pid = pid_at(partition_of(instance.pid), instance.entry.info);
  const Location descriptor = TRY(locate(instance.partition, pid));
  if (descriptor.entry.shape().kind != kDescriptor) return no_such_object(pid);
  return descriptor;
}

Result<ReferenceMask> ObjectReader::references_in(const Location& location) const {
  const Shape shape = location.entry.shape();
  return extensions_.references_in(
      index_of(location.pid), shape,
      [&](uint32_t /*index*/, size_t offset) -> Result<ReferenceMask> {
        return read<ReferenceMask>(
            has_descriptor(shape.kind) ? TRY(descriptor_of(location)) : location, offset);
      });
}

Failure no_such_object(Pid pid) {
  return fail(Fault::kDamaged, "object {:#x} is named, but does not exist", raw(pid));
}

}  // namespace sphere
