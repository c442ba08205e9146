#include "core/images/committer.h"

namespace logstor {

Committer::Committer(Context& context, const VersionTree& tree, Zones& zones,
                     const CommitCost& cost, PendingWrites& pending, sphere::SectorBuffer& images,
                     const Version& head, std::function<void()> on_stale)
    : context_(context),
      tree_(tree),
      zones_(zones),
      cost_(cost),
      pending_(pending),
      images_(images),
      on_stale_(std::move(on_stale)),
      head_id_(head.id),
      map_{head.map.pid(), head.mapped_blocks} {}

Status Committer::flush() {
  TRY(context_.store.health().check());
  const uint64_t wanted = pending_.last_change();
  if (durable_change_.load() >= wanted) return {};
  const std::lock_guard lock(context_.mutator);
  if (durable_change_.load() < wanted) TRY(commit());
  return {};
}

Result<bool> Committer::commit() {
  TRY(context_.store.health().check());
  if (durable_change_.load() == pending_.last_change()) return false;
  TRY(context_.store.health().require(commit_table(pending_.freeze())));
  return true;
}

void Committer::switch_to(const Version& head) {
  INVARIANT(durable_change_.load() == pending_.last_change());
  head_id_ = head.id;
  map_ = {head.map.pid(), head.mapped_blocks};
  pending_.change_attributes([&](Attributes& now) {
    now = {head.size, loaded_time(head.modified)};
  });
  durable_change_.store(pending_.last_change());
}

Result<Pid> Committer::inherited_map(uint64_t leaf) const {
  return TRY(tree_.inheritance_of(TRY(tree_.read(head_id_)))).map_at(leaf);
}

Status Committer::commit_table(ActiveTable& table) {
  TableCommit commit(context_, zones_, cost_, images_, {&table});
  TRY(commit.secure_data());
  History history = TRY(context_.store.begin(
      commit.log_cost() + 2 * context_.store.log_costs().write(sizeof(VersionRecord), 1, 1)));
  // Stop first: an abort would undo the map under its readers.
  TRY(context_.store.health().require(apply(history, commit, table)));
  TRY(history.commit_or_stop());
  durable_change_.store(table.last_change);
  commits_.fetch_add(1);
  if (commit.is_small()) small_flushes_.fetch_add(1);

  const bool left_space = commit.settle();
  pending_.drop_frozen();
  if (left_space) on_stale_();
  return {};
}

Status Committer::apply(History& history, TableCommit& commit, const ActiveTable& table) {
  const Inheritance inherited = TRY(tree_.inheritance_of(TRY(tree_.read(head_id_))));
  TRY(commit.begin(history));
  TRY(commit.apply(history, table, map_, [&](uint64_t leaf) { return inherited.map_at(leaf); }));
  TRY(commit.finish(history));
  const std::lock_guard lock(context_.view);
  return tree_.modify(history, head_id_, [&](VersionRecord& record) {
    record.map = Reference(map_.root);
    record.mapped_blocks = map_.mapped_blocks;
    record.size = table.attributes.size;
    record.modified = stored_time(table.attributes.modified);
  });
}

}  // namespace logstor
