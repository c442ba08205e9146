#include "store/bulk/evolution.h"

#include <algorithm>

#include "store/bulk/bulk_load.h"
#include "store/large/whole_object.h"
#include "store/object/partition_image.h"

namespace sphere {
namespace {

std::vector<Pid> targets_of(const Type& type, Bytes contents) {
  std::vector<Pid> targets;
  for (const uint64_t offset : type.references()) {
    const Pid target = load<Reference>(contents, offset).pid();
    if (target != kNullPid) targets.push_back(target);
  }
  return targets;
}

class Evolution {
 public:
  Evolution(Store& store, const Type& from, const Type& to, const Conversion& convert)
      : heap_(store.heap()), from_(from), to_(to), convert_(convert), load_(heap_, store.pages()) {
    load_.trust_references();
  }

  Status stage(PartitionId id) {
    const std::vector<bool> old_descriptors = TRY(find_old_descriptors(id));
    return std::ranges::count(old_descriptors, true) == 0 ? Status() : replace(id, old_descriptors);
  }

  Result<uint64_t> commit() {
    // Counts that would not fit in the log change in copies of their partitions instead.
    if (load_.staging().log_cost() > LogCosts(heap_.journal).largest_budget() / 2) {
      for (const PartitionId id : load_.staging().counted_outside()) {
        TRY(replace(id, TRY(find_old_descriptors(id))));
      }
    }
    TRY(load_.finish());
    HistoryLedger ledger(heap_);
    const auto log = TRY(VirtualLog::begin(heap_.journal, load_.staging().log_cost()));
    TRY(load_.staging().attach(*log, ledger));
    TRY(ledger.finish(*log));
    TRY(log->commit());
    return converted_;
  }

 private:
  Status replace(PartitionId id, const std::vector<bool>& old_descriptors) {
    const PartitionImage image = TRY(PartitionImage::read(heap_, id));
    std::vector<bool> live = TRY(image.trace());
    TRY(image.trace_pins(heap_.pins, live));
    const auto evolves = [&](const IndirectoryEntry& entry) {
      return has_descriptor(entry.shape().kind) && old_descriptors[entry.info];
    };

    StagedPartition& staged = *TRY(load_.staging().add_replacement(id, image.table_entry()));
    staged.entries = image.entries();
    staged.first_free = image.table_entry().fill.first_free;
    staged.suspect = true;
    // Each instance is sure of the room for a forward, and the first ones get what else there is.
    uint64_t spare = capacity(id, image);
    for (const IndirectoryEntry& entry : image.entries()) {
      spare -= evolves(entry) ? sizeof(Reference) : entry.shape().padded_size();
    }
    space_.clear();
    for (uint32_t index = 0; index < live.size(); ++index) {
      const IndirectoryEntry& old = image.entries()[index];
      if (old.is_vacant()) continue;
      if (!evolves(old)) {
        put(staged, index, old.shape(),
            old_descriptors[index] ? bytes_of(descriptor_) : image.contents(index));
        continue;
      }
      count(id, image.references(index), -1);
      if (live[index]) {
        TRY(convert(staged, index, spare));
      } else {
        put(staged, index, Shape::scalar(0), {});
      }
    }
    staged.bytes = static_cast<uint32_t>(space_.size());
    return load_.staging().write_space(staged, space_);
  }

  Result<std::vector<bool>> find_old_descriptors(PartitionId id) const {
    const std::vector<IndirectoryEntry> entries = TRY(heap_.objects.indirectory(id));
    std::vector<bool> found(entries.size());
    for (uint32_t index = 0; index < entries.size(); ++index) {
      if (entries[index].shape().kind != kDescriptor) continue;
      found[index] = TRY(heap_.objects.read<TypeDescriptor>(pid_at(id, index))).fingerprint ==
                     from_.fingerprint();
    }
    return found;
  }

  // Of object space. Room that is promised to a reservation has to stay.
  uint64_t capacity(PartitionId id, const PartitionImage& image) {
    if (!heap_.room(regime_of(id)).try_withdraw(id)) return image.space().size();
    return (heap_.geometry.pages_per_block() - divide_up(image.entries().size(), kEntriesPerPage)) *
           kPagePayload;
  }

  Status convert(StagedPartition& staged, uint32_t index, uint64_t& spare) {
    std::vector<std::byte> before(from_.size());
    std::vector<std::byte> after(to_.size());
    // An abort or the global collector may have taken a large one's chunks. They count as zeros.
    Status read = read_object(heap_.objects, {pid_at(staged.id, index)}, 0, before);
    if (!read.failed_with(Fault::kNotFound)) TRY(std::move(read));
    TRY(convert_(before, after));
    ++converted_;
    const std::vector<Pid> targets = targets_of(to_, after);
    std::vector<Pid> inherited = targets_of(from_, before);
    std::ranges::sort(inherited);
    for (const Pid target : targets) {
      if (!std::ranges::binary_search(inherited, target)) TRY(heap_.pins.require(target));
    }

    const uint64_t growth = round_up(after.size(), sizeof(Reference)) - sizeof(Reference);
    if (after.size() <= kMaxObjectSize && growth <= spare) {
      spare -= growth;
      count(staged.id, targets, 1);
      put(staged, index,
          {Kind::kInstance, static_cast<uint32_t>(after.size()), staged.entries[index].info},
          after);
      return {};
    }
    const Pid moved = TRY(load_.create(Layout::instance(to_), after));
    load_.staging().change_count(moved, 1);
    put(staged, index, {kForward, sizeof(Reference), 0}, bytes_of(Reference(moved)));
    return {};
  }

  void count(PartitionId holder, const std::vector<Pid>& targets, int32_t change) {
    for (const Pid target : targets) {
      if (partition_of(target) != holder) load_.staging().change_count(target, change);
    }
  }

  void put(StagedPartition& staged, uint32_t index, Shape shape, Bytes contents) {
    IndirectoryEntry& entry = staged.entries[index];
    entry = {static_cast<uint32_t>(space_.size()),
             shape.size,
             raw(shape.kind),
             0,
             shape.info,
             entry.count};
    space_.insert(space_.end(), contents.begin(), contents.end());
    space_.resize(round_up(space_.size(), sizeof(Reference)));
  }

  Heap& heap_;
  const Type& from_;
  const Type& to_;
  const Conversion& convert_;
  const TypeDescriptor descriptor_ = TypeDescriptor::of(to_);
  BulkLoad load_;
  std::vector<std::byte> space_;
  uint64_t converted_ = 0;
};

}  // namespace

Result<uint64_t> evolve(Store& store, const Type& from, const Type& to, const Conversion& convert,
                        const Progress& progress) {
  TRY(store.check_writable());
  Heap& heap = store.heap();
  for (const Type* type : {&from, &to}) TRY(heap.extensions.check(Layout::instance(*type)));
  if (!convert) return fail(Fault::kInvalid, "an evolution needs a conversion");
  // Each instance is converted in memory.
  if (to.size() > heap.blocks.total() * heap.geometry.block_size()) {
    return fail(Fault::kNoSpace, "type \"{}\" is larger than the store", to.name());
  }
  const std::unique_lock paused = store.collector().pause();
  const HistoryGate::Closed closed = TRY(heap.gate.close());
  const std::vector<PartitionId> partitions = TRY(heap.object_partitions());
  Evolution evolution(store, from, to, convert);
  for (size_t done = 0; done < partitions.size(); ++done) {
    TRY(report(progress, "converting", done, partitions.size()));
    TRY(evolution.stage(partitions[done]));
  }
  return evolution.commit();
}

}  // namespace sphere
