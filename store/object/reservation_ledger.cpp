#include "store/object/reservation_ledger.h"

namespace sphere {

Status Reservation::grow(uint64_t bytes, AllocationPriority priority) {
  if (bytes == 0) return {};
  TRY(ledger_->promise(bytes, priority));
  bytes_ += bytes;
  return {};
}

void Reservation::shrink(uint64_t bytes) {
  INVARIANT(bytes <= bytes_);
  bytes_ -= bytes;
  if (bytes != 0) ledger_->reserved_.fetch_sub(bytes);
}

void Reservation::take_from(Reservation& other, uint64_t bytes) {
  INVARIANT(bytes <= other.bytes_);
  other.bytes_ -= bytes;
  bytes_ += bytes;
}

std::optional<PartitionId> ReservationLedger::first_with_space() const {
  const std::lock_guard lock(mutex_);
  if (space_.empty()) return std::nullopt;
  return space_.begin()->first;
}

bool ReservationLedger::has_space(PartitionId id) const {
  const std::lock_guard lock(mutex_);
  return space_.contains(id);
}

void ReservationLedger::update(PartitionId id, const PartitionFill& fill) {
  const std::lock_guard lock(mutex_);
  set_free_space(id, space_in(fill));
}

bool ReservationLedger::try_withdraw(PartitionId id) {
  const std::lock_guard lock(mutex_);
  const auto found = space_.find(id);
  if (found != space_.end() && total_space() < reserved_.load() + found->second) return false;
  set_free_space(id, 0);
  return true;
}

Status ReservationLedger::open_partition(
    const std::function<Result<PartitionId>(BasicBlock)>& create) {
  std::unique_lock lock(mutex_);
  if (!space_.empty()) return {};  // The collector has just freed some space.
  INVARIANT(!spares_.empty());     // The caller holds a reservation.
  const BasicBlock block = spares_.back();
  spares_.pop_back();
  opening_space_ = space_in({});

  lock.unlock();
  const Result<PartitionId> id = create(block);
  lock.lock();

  opening_space_ = 0;
  if (!id) {
    spares_.push_back(block);
    return Failure(id.error());
  }
  set_free_space(*id, space_in({}));
  return {};
}

void ReservationLedger::release_spares(bool closing) {
  const std::lock_guard lock(mutex_);
  while (!spares_.empty() && (closing || total_space() >= reserved_.load() + space_in({}))) {
    blocks_.unclaim(spares_.back());
    spares_.pop_back();
  }
}

Status ReservationLedger::replace_spares() {
  const std::lock_guard lock(mutex_);
  for (BasicBlock& spare : spares_) TRY(blocks_.replace_draining(spare));
  return {};
}

uint64_t ReservationLedger::available(AllocationPriority priority) const {
  const std::lock_guard lock(mutex_);
  return available_locked(priority);
}

uint64_t ReservationLedger::available_locked(AllocationPriority priority) const {
  // The allocator's figure is negative if higher priorities have used the reserve. Space that they
  // obtained that way is not available at this priority.
  const int64_t reachable = static_cast<int64_t>(total_space()) +
                            blocks_.available(priority) * static_cast<int64_t>(space_in({}));
  return static_cast<uint64_t>(std::max<int64_t>(0, reachable - static_cast<int64_t>(reserved_)));
}

uint64_t ReservationLedger::space_in(const PartitionFill& fill) const {
  // Holds back space for one object of the largest size, and one page, because object space and the
  // indirectory cannot share a page.
  const uint64_t taken = fill.bytes + uint64_t{fill.entries} * sizeof(IndirectoryEntry) +
                         footprint(kMaxObjectSize) + kPagePayload;
  const uint64_t size = uint64_t{geometry_.pages_per_block()} * kPagePayload;
  return size - std::min(size, taken);
}

void ReservationLedger::set_free_space(PartitionId id, uint64_t space) {
  uint32_t& known = space_[id];
  partition_space_ = partition_space_ - known + space;
  known = static_cast<uint32_t>(space);
  if (space == 0) space_.erase(id);
}

Status ReservationLedger::promise(uint64_t bytes, AllocationPriority priority) {
  const std::lock_guard lock(mutex_);
  if (available_locked(priority) < bytes) return store_is_full();
  while (total_space() < reserved_.load() + bytes) spares_.push_back(TRY(blocks_.claim(priority)));
  reserved_.fetch_add(bytes);
  return {};
}

}  // namespace sphere
