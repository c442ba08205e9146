#include "store/membership/evacuation.h"

#include <thread>

#include "store/base/memory.h"

namespace sphere {

Result<std::unique_ptr<Evacuation>> Evacuation::begin(Membership& membership, SegmentId id) {
  if (id == SegmentId{0}) {
    return fail(Fault::kInvalid,
                "segment 0 holds the root of the store and cannot be removed; to move it, unmount "
                "the store and move its file");
  }
  std::unique_lock removal_lock(membership.removal_mutex_, std::try_to_lock);
  if (!removal_lock) {
    return fail(Fault::kBusy, "a scrub or another removal is running; try again after that");
  }
  const std::lock_guard lock(membership.files_mutex_);
  if (membership.segments_.blocks_in(id) == 0) {
    return fail(Fault::kNotFound, "the store has no segment {}", raw(id));
  }
  return std::unique_ptr<Evacuation>(new Evacuation(membership, id, std::move(removal_lock)));
}

Evacuation::Evacuation(Membership& membership, SegmentId id,
                       std::unique_lock<std::shared_mutex> removal_lock)
    : membership_(membership),
      heap_(membership.heap_),
      id_(id),
      removal_lock_(std::move(removal_lock)) {
  heap_.blocks.start_draining(id_);
}

Status Evacuation::check() const { return heap_.blocks.is_draining(id_) ? Status() : cancelled(); }

Failure Evacuation::cancelled() const {
  return fail(Fault::kNoSpace, "new writes needed the room in segment {}, so it stays", raw(id_));
}

Result<std::vector<PartitionId>> Evacuation::partitions_left() const {
  std::vector<PartitionId> ids;
  for (const Regime regime : kObjectRegimes) {
    TRY(heap_.partitions.for_each(regime, [&](PartitionId id, const PartitionEntry& entry) {
      if (segment_of(BasicBlock{entry.block.value()}) == id_) ids.push_back(id);
      return Status();
    }));
  }
  return ids;
}

Status Evacuation::move_tables_and_spares() {
  const NoFailScope no_fail;
  for (const BasicBlock block : heap_.partitions.own_blocks()) {
    if (segment_of(block) == id_) TRY(move_table_block(block));
  }
  return heap_.replace_idle_blocks();
}

Status Evacuation::move_table_block(BasicBlock from) {
  Journal& journal = heap_.journal;
  const std::unique_lock paused = membership_.collector_.pause();
  const HistoryGate::Closed closed = TRY(heap_.gate.close());
  const uint64_t budget = heap_.geometry.pages_per_block() * journal.record_cost(kSectorSize) +
                          PartitionTable::change_cost(journal);
  const std::unique_ptr<VirtualLog> log =
      TRY(VirtualLog::begin(journal, budget, heap_.gate.timeout()));
  const BasicBlock to = TRY(heap_.blocks.claim(AllocationPriority::kMetadata));
  Status moved = heap_.partitions.move_block(*log, from, to);
  log->abort();
  moved ? heap_.vacate_blocks({&from, 1}) : heap_.free_blocks({&to, 1});
  return moved;
}

// Takes checkpoints until the log holds no record that could name the segment. Recovery treats a
// record that names a sector outside the store as damage.
Status Evacuation::checkpoint_past_records() {
  Journal& journal = heap_.journal;
  const Lsn last = journal.log().end();
  const auto deadline = std::chrono::steady_clock::now() + heap_.gate.timeout();
  for (;;) {
    TRY(journal.checkpointer().checkpoint());
    if (journal.log().tail() >= last) return {};
    if (std::chrono::steady_clock::now() >= deadline) return history_is_running();
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
}

// The evacuation can still be cancelled, so the segment may have new data that is not flushed. The
// durable write of the label could consume that data's write-back error, so it is serialised with
// the flushes.
Status Evacuation::label_as(MemberState member_state) {
  const StoreFiles& files = membership_.files_;
  return membership_.segments_.flush(
      [&] { return files.prepare(id_, files.segments().at(id_), member_state); });
}

Status Evacuation::finish(const Membership::Recorder& record) {
  const NoFailScope no_fail;
  TRY(check());
  if (blocks_left() != 0) return fail(Fault::kBusy, "segment {} is still in use", raw(id_));
  TRY(checkpoint_past_records());

  const std::lock_guard lock(membership_.files_mutex_);
  StoreFiles& files = membership_.files_;
  const std::vector<BasicBlock> groups = heap_.blocks.groups();
  // This label lets a later open erase the file, and distinguishes the file from an older copy of
  // it that still holds data.
  TRY(label_as(MemberState::kEmptied));
  // A draining segment gains no blocks, so this fails only if the evacuation has been cancelled.
  if (!heap_.blocks.drop_draining(id_)) {
    TRY(label_as(MemberState::kMember));
    return cancelled();
  }
  for (const BasicBlock group : groups) {
    if (segment_of(group) == id_) heap_.journal.cache().forget(group);
  }
  TRY(heap_.journal.checkpointer().change_root(
      [&](RootBlock& next) { next.segment_blocks[raw(id_)] = 0; }));
  membership_.segments_.detach(id_);
  StoreFiles::Segment segment = files.extract(id_);
  TRY(record());
  files.erase(std::move(segment));
  return {};
}

}  // namespace sphere
