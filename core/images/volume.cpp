#include "core/images/volume.h"

namespace logstor {

Volume::Volume(Shared& shared, const Version& head)
    : image_(version_id(head.image)),
      context_(shared.context),
      allocator_(shared.zones.allocator()),
      reclaimer_(shared.reclaimer),
      commit_thread_(shared.commit_thread),
      cost_(context_.store.log_costs(), shared.zones.directory()),
      pending_(context_.store, cost_, {head.size, loaded_time(head.modified)}),
      committer_(context_, shared.tree, shared.zones, cost_, pending_, shared.images, head,
                 [this] { reclaimer_.wake(); }),
      reader_(context_, committer_.map(), &pending_),
      writer_(context_, allocator_, cost_, committer_.map(), pending_,
              {std::bind_front(&Volume::admit, this),
               std::bind_front(&Committer::inherited_map, &committer_),
               std::bind_front(&Volume::schedule_commit, this)}) {}

Status Volume::write(uint64_t offset, Bytes data) {
  TRY(check_range(offset, data.size()));
  while (!data.empty()) {
    const Bytes piece = data.first(std::min(data.size(), kAtomicWrite));
    if (offset % kBlockSize == 0 && piece.size() % kBlockSize == 0) {
      ImageWriter::Mappings changes = ImageWriter::describe(block_of(offset), piece);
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
  TRY(context_.store.check_writable());
  TRY(check_range(offset, length));
  const uint64_t end = offset + length;
  const uint64_t whole_from = std::min(sphere::round_up(offset, kBlockSize), end);
  const uint64_t whole_end = std::max(whole_from, end - end % kBlockSize);
  const auto attempt = [&]() -> Status {
    // Each part may make the room that an earlier one lacked, so all get their turn.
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
    // Only a leaf that a snapshot shares needs room, and that one frees nothing.
    if (!status.failed_with(Fault::kNoSpace)) TRY(status);
    if (status) continue;
    outcome = status;
    if (++refused > TRY(context_.objects().most_objects(sizeof(MapLeaf)))) {
      return fail(Fault::kDamaged, "its map leads to more nodes than the store has");
    }
  }
  return outcome;
}

Status Volume::change(absl::FunctionRef<Status()> attempt) {
  const std::lock_guard writing(write_mutex_);
  Status status = attempt();
  for (bool more = true; more && status.failed_with(Fault::kNoSpace);) {
    // A commit frees what was overwritten, and the room that was reserved for the worst case.
    std::unique_lock lock(context_.mutator);
    more = TRY(committer_.commit());
    lock.unlock();
    if (!more) more = TRY(reclaimer_.free_space());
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
  const bool is_full =
      load.log_cost + log_cost > cost_.table_limit() || load.sectors > allocator_.table_limit();
  return is_full ? flush() : Status();
}

Status Volume::change_attributes(const std::function<void(Attributes&)>& change) {
  const std::lock_guard lock(write_mutex_);
  TRY(context_.store.check_writable());
  pending_.change_attributes(change);
  schedule_commit(0, false);
  return {};
}

void Volume::schedule_commit(uint64_t written_blocks, bool discarded) {
  const TableLoad load = pending_.active_load();
  if (load.log_cost > cost_.table_limit() / 2 || load.sectors > allocator_.table_limit() / 2) {
    commit_thread_.schedule();
  } else {
    commit_thread_.schedule(discarded ? kFreeingCommitDelay : kCommitDelay);
  }
  context_.writeback.note_written(written_blocks);
}

}  // namespace logstor
