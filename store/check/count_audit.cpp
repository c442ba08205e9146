#include "store/check/count_audit.h"

#include "store/object/partition_image.h"

namespace sphere {

Status audit_counts(Heap& heap, const Progress& progress,
                    absl::FunctionRef<Result<bool>(Pid, int64_t surplus)> visit) {
  const std::vector<PartitionId> partitions = TRY(heap.object_partitions());
  const auto pass = [&](Audit::Add add) -> Status {
    if (const Pid root = TRY(heap.objects.root()); root != kNullPid) add(raw(root), -1);
    for (size_t done = 0; done < partitions.size(); ++done) {
      TRY(report(progress, "counting references", done, partitions.size()));
      const PartitionId id = partitions[done];
      const PartitionImage image = TRY(PartitionImage::read(heap, id));
      for (uint32_t index = 0; index < image.entries().size(); ++index) {
        const IndirectoryEntry& entry = image.entries()[index];
        if (!entry.is_free() && entry.count != 0) add(raw(pid_at(id, index)), entry.count);
        image.for_each_reference(index, [&](size_t /*offset*/, Pid target) {
          if (partition_of(target) != id) add(raw(target), -1);
        });
      }
    }
    return {};
  };
  return Audit().run(pass, [&](uint64_t key, int64_t sum) { return visit(Pid{key}, sum); });
}

}  // namespace sphere
