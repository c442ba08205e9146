#include "core/images/volume.h"

#include "core/blocks/map/map_node.h"
#include "core/images/tree/version_editor.h"

namespace logstor {

Volume::Volume(BlockLayer& blocks, sphere::Worker& commit_thread, const Version& head)
    : image_(version_id(head.image)),
      blocks_(blocks),
      allocator_(blocks.zones.allocator()),
      commit_thread_(commit_thread),
      head_id_(head.id),
      map_{head.map.pid(), head.mapped_blocks},
      pending_(blocks.store, blocks.cost, {head.size, loaded_time(head.modified)}),
      reader_(blocks, map_, &pending_),
      writer_(blocks, map_, pending_,
              {std::bind_front(&Volume::admit, this), std::bind_front(&Volume::parent_map, this),
               std::bind_front(&Volume::schedule_commit, this)}) {}

Status Volume::write(uint64_t offset, Bytes data) {
  TRY(check_range(offset, data.size()));
  while (!data.empty()) {
    const Bytes piece = data.first(std::min(data.size(), kAtomicWrite));
    if (offset % kBlockSize == 0 && piece.size() % kBlockSize == 0) {
      BlockIo::Mappings changes = blocks_.io.encode(block_of(offset), piece);
      TRY(change([&] { return writer_.write_blocks(changes, piece); }));
    } else {
      TRY(change([&] { return writer_.write(offset, piece); }));
    }
    offset += piece.size();
    data = data.subspan(piece.size());
  }
  return {};
}

Status Volume::discard(uint64_t offset, uint64_t length) {
  TRY(blocks_.store.check_writable());
  TRY(check_range(offset, length));
  const uint64_t end = offset + length;
  const uint64_t whole_from = std::min(sphere::round_up(offset, kBlockSize), end);
  const uint64_t whole_end = std::max(whole_from, end - end % kBlockSize);
  const auto attempt = [&]() -> Status {
    // All three parts run even if one fails, because a later one may free the space that it lacked.
    for (const Status& part : {discard_part(offset, whole_from),
                               discard_blocks(block_of(whole_from), block_of(whole_end)),
                               discard_part(whole_end, end)}) {
      TRY(part);
    }
    return {};
  };
  const Status status = attempt();
  return status.failed_with(Fault::kNoSpace) ? attempt() : status;
}

Status Volume::resize(uint64_t size) {
  TRY(check_range(size, 0));
  // Nothing past the end is ever mapped, so growing again shows zeros.
  TRY(discard(size, kMaxImageSize - size));
  return change_attributes([&](Attributes& now) {
    now = {size, std::chrono::system_clock::now()};
  });
}

Status Volume::extend(uint64_t size) {
  TRY(check_range(size, 0));
  return change_attributes([&](Attributes& now) {
    if (size > now.size) now = {size, std::chrono::system_clock::now()};
  });
}

Status Volume::set_modified(Time time) {
  return change_attributes([&](Attributes& now) { now.modified = time; });
}

Status Volume::flush() { return blocks_.commits.commit(std::array{commit_request()}); }

void Volume::switch_to(const MapWriteToken& /*token*/, const Version& head) {
  INVARIANT(durable_change() == pending_.last_change());
  head_id_ = head.id;
  map_ = {head.map.pid(), head.mapped_blocks};
  pending_.reset_attributes({head.size, loaded_time(head.modified)});
}

bool Volume::is_stuck() const { return allocator_.usage().writable_sectors < stuck_below_.load(); }

Volume::Frozen Volume::freeze(TableCommit& tables) {
  ActiveTable& table = pending_.freeze();
  tables.add(table, map_);
  frozen_ = &table;
  return {table.last_change, 2 * blocks_.store.log_costs().write(sizeof(VersionRecord), 1, 1)};
}

Status Volume::apply(Transaction& transaction, TableCommit& tables) {
  const VersionTree tree(blocks_.catalog, transaction.token());
  const Inheritance inherited = TRY(tree.inheritance_of(TRY(tree.read(head_id_))));
  const bool frees_space =
      TRY(tables.apply(transaction, std::bind_front(&Inheritance::map_at, inherited)));
  transaction.when_durable([this, frees_space, is_small = tables.is_journalled()] {
    pending_.drop_frozen();
    commits_.fetch_add(1);
    if (is_small) small_flushes_.fetch_add(1);
    blocks_.reclaimer.note_commit(frees_space);
  });
  const MapWriteLock maps = transaction.lock_maps();
  const VersionEditor editor(blocks_.catalog, maps, transaction.history());
  return editor.modify(head_id_, [&](VersionRecord& record) {
    record.map = Reference(map_.root);
    record.mapped_blocks = map_.mapped_blocks;
    record.size = frozen_->attributes.size;
    record.modified = stored_time(frozen_->attributes.modified);
  });
}

Result<Pid> Volume::parent_map(const ReadToken& token, uint64_t leaf) const {
  const VersionTree tree(blocks_.catalog, token);
  return TRY(tree.inheritance_of(TRY(tree.read(head_id_)))).map_at(leaf);
}

Status Volume::discard_part(uint64_t offset, uint64_t end) {
  if (offset == end) return {};
  return change([&] { return writer_.zero_part(offset, end); });
}

Status Volume::discard_blocks(BlockAddress first, BlockAddress end) {
  Status outcome;
  uint64_t refused = 0;
  while (first < end) {
    const BlockAddress from = first;
    const Status status = change([&] { return writer_.discard_leaf(from, end, first); });
    // Go on after kNoSpace. Only a leaf that a snapshot shares needs space, and it would free none.
    if (!status.failed_with(Fault::kNoSpace)) TRY(status);
    if (status) continue;
    outcome = status;
    if (++refused > TRY(blocks_.store.objects().most_objects(MapLeaf::kMinSize))) {
      return fail(Fault::kDamaged, "its map leads to more nodes than the store has");
    }
  }
  return outcome;
}

Status Volume::change(absl::FunctionRef<Status()> attempt) {
  const sphere::NoFailScope no_fail;
  const std::lock_guard writing(write_mutex_);
  Status status = attempt();
  for (bool more = true; more && status.failed_with(Fault::kNoSpace);) {
    // A commit frees the overwritten sectors, and the unused part of the worst-case reservation.
    more = durable_change() < pending_.last_change();
    TRY(flush());
    if (!more) more = TRY(blocks_.reclaimer.free_space());
    status = attempt();
  }
  // The margin is for spare blocks, which come and go without anything being freed.
  constexpr uint64_t kMargin = 2 * kAtomicWrite / kBlockSize;
  const bool refused = status.failed_with(Fault::kNoSpace);
  stuck_below_.store(refused ? allocator_.usage().writable_sectors + kMargin : 0);
  return status;
}

Status Volume::admit(uint64_t log_cost) {
  const TableLoad load = pending_.active_load();
  const bool is_full = load.log_cost + log_cost > blocks_.cost.table_limit() ||
                       load.sectors > allocator_.table_limit();
  return is_full ? flush() : Status();
}

Status Volume::change_attributes(const std::function<void(Attributes&)>& change) {
  const std::lock_guard lock(write_mutex_);
  TRY(blocks_.store.check_writable());
  pending_.change_attributes(change);
  schedule_commit(false);
  return {};
}

void Volume::schedule_commit(bool discarded) {
  const TableLoad load = pending_.active_load();
  if (load.log_cost > blocks_.cost.table_limit() / 2 ||
      load.sectors > allocator_.table_limit() / 2) {
    commit_thread_.schedule();
  } else {
    commit_thread_.schedule(discarded ? kFreeingCommitDelay : kCommitDelay);
  }
}

}  // namespace logstor
