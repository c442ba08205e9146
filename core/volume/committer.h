// Makes a volume's pending writes durable and moves them into its forward map, in one history, so
// that a crash keeps all of them or none. Writers and readers go on meanwhile. A failure stops the
// store and leaves the table frozen, where reads still find it.
#pragma once

#include "core/map/map_editor.h"
#include "core/snapshot/version_tree.h"
#include "core/volume/pending_writes.h"
#include "core/zone/zones.h"

namespace logstor {

class Committer {
 public:
  struct Counters {
    uint64_t commits;
    uint64_t small_flushes;
  };

  // `on_stale` hears that a commit has left space to give back.
  Committer(Context& context, const VersionTree& tree, Zones& zones, const CommitCost& cost,
            PendingWrites& pending, const Version& head, std::function<void()> on_stale);

  // Returns once every change made before the call is durable. Concurrent calls share a commit.
  // Thread-safe; the caller does not hold `mutator`.
  Status flush();

  // These need `mutator`. False if nothing was pending.
  Result<bool> commit();
  VersionId head_id() const { return head_id_; }
  // Needs `view` too, and nothing may be pending.
  void switch_to(const Version& head);

  // Whether changes to one leaf are sure to need no new object. The answer holds until the next
  // write or snapshot, so the caller keeps those out. It holds neither `mutator` nor `view`.
  Result<bool> edits_in_place(uint64_t leaf, bool only_holes) const;

  // Guarded by `view`.
  const MapHead& map() const { return map_; }
  Counters counters() const { return {commits_, small_flushes_}; }

 private:
  Status commit_table(ActiveTable& table);
  // Reads a small table's data back. False if the table is large.
  Result<bool> gather_small_flush(const ActiveTable& table, std::vector<Sector>& sectors);
  Status apply_to_map(History& history, const ActiveTable& table, ZoneChanges& changes);

  Context& context_;
  const VersionTree& tree_;
  Zones& zones_;
  const CommitCost& cost_;
  PendingWrites& pending_;
  std::function<void()> on_stale_;

  VersionId head_id_;
  MapHead map_;
  sphere::SectorBuffer images_{CommitCost::kSmallFlushBlocks};
  std::atomic<uint64_t> durable_change_ = 0;
  std::atomic<uint64_t> commits_ = 0, small_flushes_ = 0;
};

}  // namespace logstor
