// Makes a volume's pending writes durable and moves them into its forward map, in one history, so
// that a crash keeps all of them or none. Writers and readers go on meanwhile. A failure stops the
// store and leaves the table frozen, where reads still find it.
#pragma once

#include "core/blocks/commit/table_commit.h"
#include "core/images/tree/version_tree.h"

namespace logstor {

class Committer {
 public:
  struct Counters {
    uint64_t commits;
    uint64_t small_flushes;
  };

  // `on_stale` hears that a commit has left space to give back. `images` is as for a TableCommit,
  // and belongs to the holder of `mutator`.
  Committer(Context& context, const VersionTree& tree, Zones& zones, const CommitCost& cost,
            PendingWrites& pending, sphere::SectorBuffer& images, const Version& head,
            std::function<void()> on_stale);

  // Returns once every change made before the call is durable. Concurrent calls share a commit.
  // Thread-safe; the caller does not hold `mutator`.
  Status flush();

  // These need `mutator`. False if nothing was pending.
  Result<bool> commit();
  // Needs `view` too, and nothing may be pending.
  void switch_to(const Version& head);

  // Needs `view` or `mutator`.
  VersionId head_id() const { return head_id_; }
  // Needs `view`.
  Result<Pid> inherited_map(uint64_t leaf) const;
  // Guarded by `view`.
  const MapHead& map() const { return map_; }
  Counters counters() const { return {commits_, small_flushes_}; }

 private:
  Status commit_table(ActiveTable& table);
  Status apply(History& history, TableCommit& commit, const ActiveTable& table);

  Context& context_;
  const VersionTree& tree_;
  Zones& zones_;
  const CommitCost& cost_;
  PendingWrites& pending_;
  sphere::SectorBuffer& images_;
  std::function<void()> on_stale_;

  VersionId head_id_;
  MapHead map_;
  std::atomic<uint64_t> durable_change_ = 0;
  std::atomic<uint64_t> commits_ = 0, small_flushes_ = 0;
};

}  // namespace logstor
