#include "store/object/object_reader.h"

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
  const Location location = TRY(locate(pid));
  return location.for_each_part(offset, out.size(), [&](Place place, size_t done, size_t count) {
    return cache_.read(place, out.subspan(done, count));
  });
}

Result<ObjectReader::Partition> ObjectReader::open(PartitionId id) const {
  const PartitionEntry entry = TRY(table_.read(id));
  const PartitionLayout layout(geometry_, BasicBlock{entry.block.value()});
  if (regime_of(id) != Regime::kSmallObjects || !layout.holds(entry.fill)) {
    return fail(Fault::kDamaged, "partition {:#x} is not a valid partition of objects", raw(id));
  }
  return Partition{entry, layout};
}

Result<ObjectReader::Location> ObjectReader::locate(Pid pid) const {
  const auto [partition, layout] = TRY(open(partition_of(pid)));
  if (index_of(pid) < partition.fill.entries) {
    const auto entry = TRY(cache_.read<IndirectoryEntry>(layout.entry(index_of(pid))));
    if (is_sound(entry, partition.fill)) return Location{layout, entry};
  }
  return fail(Fault::kDamaged, "object {:#x} is named, but does not exist", raw(pid));
}

}  // namespace sphere
