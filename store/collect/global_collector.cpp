#include "store/collect/global_collector.h"

#include <algorithm>

#include "store/base/memory.h"
#include "store/object/history.h"

namespace sphere {
namespace {

constexpr uint64_t kObjectsPerReport = 4096;

// One marking run. It keeps the partition collector paused, so no object is moved or reclaimed.
class Marking {
 public:
  Marking(Heap& heap, Collector& collector, const Progress& progress)
      : heap_(heap), paused_(collector.pause()), progress_(progress) {}
  ~Marking() { heap_.marks.stop(); }
  Marking(const Marking&) = delete;
  Marking& operator=(const Marking&) = delete;

  Status run(bool cutting, CollectionReport& tally) {
    TRY(start());
    TRY(trace());
    tally.partitions = partitions_.size();
    for (size_t done = 0; done < partitions_.size(); ++done) {
      TRY(report(progress_, "finding garbage", done, partitions_.size()));
      const std::vector<Pid> garbage = TRY(find_garbage(partitions_[done], tally));
      if (cutting) TRY(clear_outgoing_references(garbage));
    }
    return {};
  }

 private:
  // Marking starts when no history runs, because an abort could restore a reference that was
  // dropped before marking began.
  Status start() {
    const HistoryGate::Closed closed = TRY(heap_.gate.close());
    partitions_ = TRY(heap_.object_partitions());
    heap_.marks.start(partitions_);
    std::vector<Pid> roots = heap_.pins.all();
    // follow_reference() may briefly pin an object that has already been reclaimed.
    for (Pid& pid : roots) {
      if (!TRY(heap_.objects.exists(pid))) pid = kNullPid;
    }
    roots.push_back(TRY(heap_.objects.root()));
    heap_.marks.reach(roots);
    return {};
  }

  Status trace() {
    std::vector<Pid> targets;
    for (uint64_t done = 0;; ++done) {
      const Pid pid = heap_.marks.next();
      if (pid == kNullPid) return {};
      if (done % kObjectsPerReport == 0) TRY(report(progress_, "marking", done, 0));
      targets.clear();
      TRY(heap_.objects.append_targets(pid, targets));
      heap_.marks.reach(targets);
    }
  }

  Result<std::vector<Pid>> find_garbage(PartitionId id, CollectionReport& tally) const {
    // Read the entries before the marks. A new object is marked before it gets its entry, so it
    // cannot be mistaken for garbage.
    const std::vector<IndirectoryEntry> entries = TRY(heap_.objects.indirectory(id));
    std::vector<Pid> garbage;
    for (uint32_t index = 0; index < entries.size(); ++index) {
      if (entries[index].is_free()) continue;
      const bool live = heap_.marks.is_marked(pid_at(id, index));
      ++(live ? tally.live_objects : tally.garbage_objects);
      (live ? tally.live_bytes : tally.garbage_bytes) += footprint(entries[index].size);
      if (!live) garbage.push_back(pid_at(id, index));
    }
    return garbage;
  }

  // Clears the garbage's references to other partitions, in histories small enough for the log.
  Status clear_outgoing_references(std::span<const Pid> garbage) {
    const LogCosts costs(heap_.journal);
    const uint64_t limit = std::min(costs.largest_budget() / 8, 4 * kMiB);
    while (!garbage.empty()) {
      std::vector<Pid> holders;
      uint64_t budget = 0;
      for (; !garbage.empty() && budget < limit; garbage = garbage.subspan(1)) {
        std::vector<Pid> targets;
        TRY(heap_.objects.append_targets(garbage.front(), targets));
        std::erase_if(targets, [&](Pid target) {
          return partition_of(target) == partition_of(garbage.front());
        });
        if (!targets.empty()) holders.push_back(garbage.front());
        budget += targets.size() * costs.write(sizeof(Reference), 0, 1);
      }
      const NoFailScope no_fail;
      History history = TRY(History::begin(heap_, budget, heap_.gate.timeout()));
      for (const Pid holder : holders) TRY(history.clear_outgoing_references(holder));
      TRY(history.commit());
    }
    return {};
  }

  Heap& heap_;
  const std::unique_lock<std::mutex> paused_;
  const Progress& progress_;
  std::vector<PartitionId> partitions_;
};

Status sweep(Heap& heap, Collector& collector, bool marked, const Progress& progress,
             CollectionReport& tally) {
  const uint64_t before = collector.objects_reclaimed();
  std::vector<PartitionId> partitions = TRY(heap.object_partitions());
  const absl::flat_hash_set<PartitionId> at_first(partitions.begin(), partitions.end());
  tally.partitions = std::max(tally.partitions, partitions.size());
  // Later rounds retry the partitions that were locked or found no free block. Without marking,
  // they also collect the garbage that earlier rounds exposed. The number of rounds is bounded,
  // because running histories could make new garbage for ever.
  uint64_t rounds = marked ? 2 : partitions.size() + 1;
  Status outcome;
  for (uint64_t reclaimed = UINT64_MAX; rounds != 0 && reclaimed != collector.objects_reclaimed();
       --rounds) {
    reclaimed = collector.objects_reclaimed();
    outcome = {};
    for (size_t done = 0; done < partitions.size(); ++done) {
      TRY(report(progress, "sweeping", done, partitions.size()));
      const Result<bool> swept = collector.sweep(partitions[done]);
      if (swept) continue;
      outcome = Failure(swept.error());
      // A partition that is damaged, or finds no free block, must not keep the others from freeing
      // theirs.
      if (swept.failed_with(Fault::kBusy) || !heap.journal.health().check()) return outcome;
    }
    partitions = heap.garbage_estimates.choose(0, 0);
    // Skip partitions created since the sweep began. They hold none of the garbage that it was
    // asked to reclaim, and can appear faster than it sweeps.
    std::erase_if(partitions, [&](PartitionId id) { return !at_first.contains(id); });
  }
  heap.release_spares();
  if (Status merged = collector.merge_thin(); outcome) outcome = std::move(merged);
  TRY(heap.free_vacated_blocks());
  tally.reclaimed_objects = collector.objects_reclaimed() - before;
  return outcome;
}

}  // namespace

Result<CollectionReport> collect_globally(Heap& heap, Collector& collector, Collection what,
                                          const Progress& progress) {
  CollectionReport tally;
  Status marked;
  if (what != Collection::kSweepOnly) {
    marked = Marking(heap, collector, progress).run(what != Collection::kDryRun, tally);
  }
  // Damage hides what is reachable, so marking has to stop there. Sweeping does not need to know.
  if (!marked.failed_with(Fault::kDamaged)) TRY(marked);
  if (what == Collection::kFull || what == Collection::kSweepOnly) {
    TRY(sweep(heap, collector, what == Collection::kFull && marked, progress, tally));
  }
  TRY(marked);
  return tally;
}

}  // namespace sphere
