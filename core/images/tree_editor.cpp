#include "core/images/tree_editor.h"

namespace logstor {
namespace {

// A rollback makes the most: a snapshot, a head, and hiding the old head.
constexpr uint64_t kMostChanges = 3;

}  // namespace

Result<sphere::Reservation> TreeEditor::reserve(AllocationPriority priority) {
  TRY(context_.store.check_writable());
  sphere::Reservation reservation = no_reservation();
  if (reservation.grow(kReservation, priority)) return reservation;
  reclaimer_.call_off_removal();
  TRY(volumes_.flush());
  TRY(reclaimer_.finish());
  TRY(reservation.grow(kReservation, priority));
  return reservation;
}

Status TreeEditor::apply(Volume* volume, sphere::Reservation reservation, const Change& change,
                         const std::function<void()>& once_durable) {
  // A write that was accepted before a snapshot must not be committed after it, when its leaf is
  // shared. Flushing first keeps the pause short.
  if (volume != nullptr) TRY(volume->flush());
  const auto paused = volume != nullptr ? volume->pause() : std::unique_lock<std::mutex>();
  const std::lock_guard mutating(context_.mutator);
  if (volume != nullptr) TRY(volume->committer().commit());
  const uint64_t budget = kMostChanges * VersionTree::change_log_cost(context_.store.log_costs());
  History history = TRY(context_.store.begin(budget));
  history.reservation().take_from(reservation, reservation.bytes());

  const std::lock_guard viewing(context_.view);
  if (Status changed = change(history); !changed) {
    history.abort();
    return changed;
  }
  TRY(history.commit());
  if (once_durable) once_durable();
  return {};
}

}  // namespace logstor
