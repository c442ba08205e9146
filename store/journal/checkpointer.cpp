#include "store/journal/checkpointer.h"

#include <ctime>

#include "store/base/memory.h"
#include "store/segment/stamp.h"

namespace sphere {

bool Checkpointer::would_free_log() const {
  return log_block_of(space_.oldest_needed()) > log_block_of(log_.tail());
}

bool Checkpointer::is_due() const {
  const bool crowded =
      log_.used() > log_.capacity() / 3 || cache_.dirty_pages() > cache_.capacity() / 2;
  return crowded && would_free_log();
}

unsigned Checkpointer::count_bad_roots() {
  const std::lock_guard lock(mutex_);
  return roots_.count_bad_slots();
}

RootBlock Checkpointer::root() {
  const std::lock_guard lock(mutex_);
  return roots_.current();
}

Status Checkpointer::change_root(const std::function<void(RootBlock&)>& change) {
  const NoFailScope no_fail;
  const std::lock_guard lock(mutex_);
  TRY(health_.check());
  RootBlock changed = roots_.current();
  change(changed);
  return publish(changed);
}

Status Checkpointer::publish(const RootBlock& root) {
  return publish_with_stamps(roots_, root, segments_, log_, health_);
}

Status Checkpointer::run(Reason reason) {
  const bool closing = reason == Reason::kClosing;
  const NoFailScope no_fail;
  const std::lock_guard lock(mutex_);
  TRY(health_.check());
  TRY(log_.confirm_all());  // First, so that an idle log is left wholly empty.
  const Lsn scan_from = space_.oldest_needed();
  const Lsn redo_from = log_.end();
  INVARIANT(!closing || scan_from == redo_from);
  TRY(log_.force(Lsn{raw(redo_from) - 1}));

  TRY(cache_.write_back());

  RootBlock root = roots_.current();
  root.clean = closing ? 1 : 0;
  if (reason == Reason::kRepaired) root.repair = raw(RepairState::kNone);
  root.checkpoint_time = static_cast<uint64_t>(std::time(nullptr));
  root.scan_from = raw(scan_from);
  root.scan_epoch = root.epoch;
  root.redo_from = raw(redo_from);
  root.log_reaches = raw(redo_from);
  // This flushes the segments first. The log may hold the only durable copy of a sector, even when
  // no page was dirty.
  TRY(publish(root));
  log_.truncate(scan_from);
  count_.fetch_add(1);
  return {};
}

}  // namespace sphere
