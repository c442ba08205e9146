#include "core/images/tree_editor.h"

namespace logstor {

Result<sphere::Reservation> TreeEditor::reserve(AllocationPriority priority) {
  TRY(blocks_.store.check_writable());
  sphere::Reservation reservation = no_reservation();
  if (reservation.grow(kReservation, priority)) return reservation;
  blocks_.reclaimer.cancel_evacuation();
  TRY(volumes_.flush());
  TRY(blocks_.reclaimer.finish());
  Status reserved = reservation.grow(kReservation, priority);
  while (reserved.failed_with(Fault::kNoSpace) && TRY(blocks_.reclaimer.free_blocks())) {
    reserved = reservation.grow(kReservation, priority);
  }
  TRY(reserved);
  return reservation;
}

Status TreeEditor::apply(Volume* volume, sphere::Reservation reservation, const Change& change,
                         const OnDurable& on_durable, size_t changes) {
  // A write that was accepted before a snapshot must not be committed after it, when its leaf is
  // shared. Flushing first keeps the pause short.
  if (volume != nullptr) TRY(volume->flush());
  const auto paused = volume != nullptr ? volume->pause() : std::unique_lock<std::mutex>();
  if (volume != nullptr) TRY(volume->flush());

  const auto edit = [&](const MapWriteToken& token, History& history) {
    history.reservation().take_from(reservation, reservation.bytes());
    return change(VersionEditor(blocks_.catalog, token, history));
  };
  const uint64_t log_cost = changes * VersionEditor::change_log_cost(blocks_.store.log_costs());
  return blocks_.commits.edit(log_cost, edit, on_durable);
}

size_t TreeEditor::most_changes() const {
  const uint64_t each = VersionEditor::change_log_cost(blocks_.store.log_costs());
  return std::max(kRollbackChanges, blocks_.cost.table_limit() / 2 / each);
}

Failure image_is_open(std::string_view path) {
  return fail(Fault::kBusy, "{} is open; unmount its filesystem and detach it first", path);
}

}  // namespace logstor
