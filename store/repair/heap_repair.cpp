#include "store/repair/heap_repair.h"

#include "store/check/count_audit.h"
#include "store/object/partition_image.h"
#include "store/repair/layout_repair.h"

namespace sphere {
namespace {

// Every page has just been read or rewritten, so a read error here comes from the device. It is
// passed on, not taken for a lost object.
Result<bool> exists(const Heap& heap, Pid pid) {
  const PartitionId id = partition_of(pid);
  if (!holds_objects(regime_of(id)) || !heap.partitions.place_of(id)) return false;
  return heap.objects.exists(pid);
}

// The write is never undone, and becomes durable when the log is next forced.
Status overwrite(Journal& journal, Place place, Bytes bytes) {
  return TRY(VirtualLog::begin(journal, journal.record_cost(bytes.size())))
      ->write_permanently(place, bytes);
}

// Must run before anything is allocated, because an allocation could reuse a lost object's PID.
Status mark_lost_references(Heap& heap, PartitionId id, const Repair& repair) {
  const PartitionImage image = TRY(PartitionImage::read(heap, id));
  const PartitionLayout layout = TRY(heap.objects.open(id)).layout;
  std::vector<std::pair<size_t, Pid>> references;
  for (uint32_t index = 0; index < image.entries().size(); ++index) {
    image.for_each_reference(index, [&](size_t offset, Pid target) {
      references.emplace_back(image.entries()[index].offset + offset, target);
    });
  }
  for (const auto& [offset, target] : references) {
    if (TRY(exists(heap, target))) continue;
    TRY(repair.permit_loss(no_such_object(target).value().message));
    TRY(overwrite(heap.journal, layout.object_space(offset), bytes_of(Reference(kLostPid))));
  }
  return {};
}

Status correct_count(Heap& heap, Pid pid, int64_t surplus) {
  const ObjectReader::Location location = TRY(heap.objects.locate(pid));
  const Le32 count = location.entry.count - static_cast<uint32_t>(surplus);
  const Place entry = location.partition.layout.entry(index_of(pid));
  return overwrite(heap.journal, entry + offsetof(IndirectoryEntry, count), bytes_of(count));
}

}  // namespace

Status repair_heap(Heap& heap, SegmentSet& segments, DuplicatedPages& page_copies,
                   Recovery& recovery, const Repair& repair) {
  Journal& journal = heap.journal;
  const RepairPages pages(journal, repair);
  TRY(report(repair.progress, "replaying the log", 0, 0));
  TRY(recovery.run(journal, segments, [&](PageId id) { return pages.admit_to_recovery(id); }));
  // Objects of a kind that is not defined here must not be taken for damage.
  if (TRY(pages.read(kAnchorPlace.page, {}))) TRY(heap.extensions.agree_with_store(journal));
  TRY(repair_layout(heap, page_copies, pages, repair));
  TRY(heap.load(segments));

  const std::vector<PartitionId> partitions = TRY(heap.object_partitions());
  for (size_t done = 0; done < partitions.size(); ++done) {
    TRY(report(repair.progress, "following references", done, partitions.size()));
    TRY(mark_lost_references(heap, partitions[done], repair));
  }
  if (!TRY(exists(heap, TRY(heap.objects.root())))) {
    TRY(overwrite(journal, kAnchorPlace + offsetof(Anchor, root), bytes_of(Reference())));
  }
  TRY(audit_counts(heap, repair.progress, [&](Pid pid, int64_t surplus) -> Result<bool> {
    TRY(correct_count(heap, pid, surplus));
    return true;
  }));
  // No page may stay dirty, or be redone, in a block that is free by now.
  return journal.checkpointer().checkpoint();
}

}  // namespace sphere
