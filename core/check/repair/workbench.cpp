#include "core/check/repair/workbench.h"

namespace logstor {
namespace {

constexpr uint64_t kReservationPerStep = 24 * kKiB;
constexpr uint64_t kMostLogPerHistory = 4 * kMiB;

}  // namespace

Result<History*> Workbench::step() {
  const sphere::LogWriter& log = store().journal().log();
  const uint64_t limit = std::min(kMostLogPerHistory, store().log_costs().largest_budget() / 8);
  if (history_ && raw(log.end()) - raw(began_at_) > limit) TRY(commit());
  if (!history_) {
    history_.emplace(TRY(store().begin(limit)));
    began_at_ = log.end();
  }
  // A repair may use the reserve that a full store keeps for freeing space. If even that is used
  // up, the allocation itself will fail.
  sphere::Reservation& reservation = history_->reservation();
  std::ignore =
      reservation.grow(kReservationPerStep - std::min(kReservationPerStep, reservation.bytes()),
                       AllocationPriority::kFreeing);
  return &*history_;
}

Status Workbench::commit() {
  losses_.flush();
  Status committed = history_ ? history_->commit() : Status();
  history_.reset();
  return committed;
}

Status Workbench::lose(std::string path, std::string problem) {
  Damage loss{std::move(path), std::nullopt, std::move(problem)};
  TRY(repair_.permit_loss(loss.path + " is damaged"));
  losses_.add(std::move(loss));
  return {};
}

Status Workbench::lose_range(std::string path, Damage::Range range, std::string_view why) {
  TRY(repair_.permit_loss(path + " is damaged"));
  losses_.add({std::move(path), range, fmt::format("now zeros, as {}", why)});
  return {};
}

Status Workbench::search(const std::function<bool(const Shape&)>& wanted,
                         const std::function<Status(Pid)>& visit) const {
  const std::vector<sphere::PartitionId> partitions = TRY(store().heap().object_partitions());
  for (size_t done = 0; done < partitions.size(); ++done) {
    TRY(report("searching the objects", done, partitions.size()));
    const auto entries = TRY(objects().indirectory(partitions[done]));
    for (uint32_t index = 0; index < entries.size(); ++index) {
      if (wanted(entries[index].shape())) TRY(visit(sphere::pid_at(partitions[done], index)));
    }
  }
  return {};
}

}  // namespace logstor
