#include "store/bulk/evolution.h"

#include <absl/container/flat_hash_map.h>

#include <algorithm>

#include "store/bulk/bulk_load.h"
#include "store/large/chunk_tree.h"
#include "store/large/whole_object.h"
#include "store/object/partition_image.h"

namespace sphere {
namespace {

struct Rewrite {
  Layout from;
  Layout to;
};

// What changes in one partition, by index.
struct Plan {
  absl::flat_hash_map<uint32_t, Rewrite> objects;
  absl::flat_hash_map<uint32_t, TypeDescriptor> descriptors;
};

using Planner = std::function<Result<Plan>(PartitionId, std::span<const IndirectoryEntry>)>;

class Evolution {
 public:
  Evolution(Store& store, const Planner& planner, const Conversion& convert)
      : heap_(store.heap()), planner_(planner), convert_(convert), load_(heap_, store.pages()) {
    load_.trust_references();
  }

  Status stage(PartitionId id) {
    const Plan plan = TRY(plan_for(id));
    return plan.objects.empty() && plan.descriptors.empty() ? Status() : replace(id, plan);
  }

  Result<uint64_t> commit() {
    // If the changes to reference counts would not fit in the log, copy the partitions that hold
    // those counts too, and change the counts in the copies.
    if (load_.staging().log_cost() > LogCosts(heap_.journal).largest_budget() / 2) {
      for (const PartitionId id : load_.staging().counted_outside()) {
        TRY(replace(id, TRY(plan_for(id))));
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
  Status replace(PartitionId id, const Plan& plan) {
    const PartitionImage image = TRY(PartitionImage::read(heap_, id));
    std::vector<bool> live = TRY(image.trace());
    TRY(image.trace_pins(heap_.pins, live));

    StagedPartition& staged = *TRY(load_.staging().add_replacement(id, image.table_entry()));
    staged.entries = image.entries();
    staged.first_free = image.table_entry().fill.first_free;
    staged.may_hold_garbage = true;
    // Set aside space for a forward for each object to be converted. The space that remains lets
    // objects stay in this partition, first come, first served.
    uint64_t spare = capacity(id, image);
    for (uint32_t index = 0; index < live.size(); ++index) {
      spare -= plan.objects.contains(index) ? sizeof(Reference)
                                            : image.entries()[index].shape().padded_size();
    }
    space_.clear();
    for (uint32_t index = 0; index < live.size(); ++index) {
      const IndirectoryEntry& old = image.entries()[index];
      if (old.is_free()) continue;
      if (!plan.objects.contains(index)) {
        put(staged, index, old.shape(),
            plan.descriptors.contains(index) ? bytes_of(plan.descriptors.at(index))
                                             : image.contents(index));
        continue;
      }
      count(id, image.references(index), -1);
      if (live[index]) {
        TRY(convert(staged, index, plan.objects.at(index), spare));
      } else {
        put(staged, index, Shape::scalar(0), {});
      }
    }
    staged.bytes = static_cast<uint32_t>(space_.size());
    return load_.staging().write_space(staged, space_);
  }

  Result<Plan> plan_for(PartitionId id) const {
    return planner_(id, TRY(heap_.objects.indirectory(id)));
  }

  std::vector<Pid> targets_of(const Layout& layout, Bytes contents) const {
    std::vector<Pid> targets;
    for (size_t at = 0; at < contents.size(); at += kChunkSize) {
      const Bytes part = contents.subspan(at, std::min<size_t>(kChunkSize, contents.size() - at));
      for_each_target(heap_.extensions.references_in(layout, at, part.size()), part,
                      [&](size_t /*offset*/, Pid target) { targets.push_back(target); });
    }
    return targets;
  }

  // Returns the bytes of object space that the copy may use. If reservations depend on the
  // partition's free space, the copy must not grow.
  uint64_t capacity(PartitionId id, const PartitionImage& image) {
    if (!heap_.reservations(regime_of(id)).try_withdraw(id)) return image.space().size();
    return (heap_.geometry.pages_per_block() - divide_up(image.entries().size(), kEntriesPerPage)) *
           kPagePayload;
  }

  Status convert(StagedPartition& staged, uint32_t index, const Rewrite& rewrite, uint64_t& spare) {
    std::vector<std::byte> before(rewrite.from.size);
    std::vector<std::byte> after(rewrite.to.size);
    // A large object may have lost its chunks to an abort or to the global collector. It then reads
    // as zeros.
    Status read = read_object(heap_.objects, {pid_at(staged.id, index)}, 0, before);
    if (!read.failed_with(Fault::kNotFound)) TRY(std::move(read));
    TRY(convert_(before, after));
    ++converted_;
    const std::vector<Pid> targets = targets_of(rewrite.to, after);
    std::vector<Pid> inherited = targets_of(rewrite.from, before);
    std::ranges::sort(inherited);
    for (const Pid target : targets) {
      if (!std::ranges::binary_search(inherited, target)) TRY(heap_.pins.require(target));
    }

    const uint64_t growth = round_up(after.size(), sizeof(Reference)) - sizeof(Reference);
    if (after.size() <= kMaxObjectSize && growth <= spare) {
      spare -= growth;
      count(staged.id, targets, 1);
      Shape shape = first_shape(rewrite.to);
      if (has_descriptor(shape.kind)) shape.info = staged.entries[index].info;
      put(staged, index, shape, after);
      return {};
    }
    const Pid moved = TRY(load_.create(rewrite.to, after));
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
  const Planner& planner_;
  const Conversion& convert_;
  BulkLoad load_;
  std::vector<std::byte> space_;
  uint64_t converted_ = 0;
};

Status check_result(const Heap& heap, const Layout& layout) {
  TRY(heap.extensions.check(layout));
  // Each object is converted in memory.
  if (layout.size <= heap.blocks.total() * heap.geometry.block_size()) return {};
  return fail(Fault::kNoSpace, "an object of {} bytes is larger than the store", layout.size);
}

Result<uint64_t> run(Store& store, const Planner& planner, const Conversion& convert,
                     const Progress& progress) {
  TRY(store.check_writable());
  if (!convert) return fail(Fault::kInvalid, "an evolution needs a conversion");
  const std::unique_lock paused = store.collector().pause();
  const HistoryGate::Closed closed = TRY(store.heap().gate.close());
  const std::vector<PartitionId> partitions = TRY(store.heap().object_partitions());
  Evolution evolution(store, planner, convert);
  for (size_t done = 0; done < partitions.size(); ++done) {
    TRY(report(progress, "converting", done, partitions.size()));
    TRY(evolution.stage(partitions[done]));
  }
  return evolution.commit();
}

}  // namespace

Result<uint64_t> evolve(Store& store, const Type& from, const Type& to, const Conversion& convert,
                        const Progress& progress) {
  const Rewrite rewrite{Layout::instance(from), Layout::instance(to)};
  TRY(store.heap().extensions.check(rewrite.from));
  TRY(check_result(store.heap(), rewrite.to));
  const auto planner = [&](PartitionId id,
                           std::span<const IndirectoryEntry> entries) -> Result<Plan> {
    Plan plan;
    for (uint32_t index = 0; index < entries.size(); ++index) {
      if (entries[index].shape().kind != kDescriptor) continue;
      const auto found = TRY(store.objects().read<TypeDescriptor>(pid_at(id, index)));
      if (found.fingerprint == from.fingerprint()) plan.descriptors[index] = TypeDescriptor::of(to);
    }
    for (uint32_t index = 0; index < entries.size(); ++index) {
      const Shape shape = entries[index].shape();
      if (has_descriptor(shape.kind) && plan.descriptors.contains(shape.info)) {
        plan.objects.emplace(index, rewrite);
      }
    }
    return plan;
  };
  return run(store, planner, convert, progress);
}

Result<uint64_t> reshape(Store& store, const Reshaping& choose, const Conversion& convert,
                         const Progress& progress) {
  const auto planner = [&](PartitionId id,
                           std::span<const IndirectoryEntry> entries) -> Result<Plan> {
    Plan plan;
    for (uint32_t index = 0; index < entries.size(); ++index) {
      const Shape shape = entries[index].shape();
      // An empty object has no space for a forward.
      if (shape.size == 0 || shape.kind > Kind::kNapier) continue;
      const Layout from{shape.kind, shape.size, shape.kind == Kind::kNapier ? shape.info : 0U};
      const std::optional<Layout> to = choose(pid_at(id, index), from);
      if (!to) continue;
      if (to->size == 0 || to->kind == Kind::kInstance) {
        return fail(Fault::kInvalid, "reshaping makes neither instances nor empty objects");
      }
      TRY(check_result(store.heap(), *to));
      plan.objects.emplace(index, Rewrite{from, *to});
    }
    return plan;
  };
  return run(store, planner, convert, progress);
}

}  // namespace sphere
