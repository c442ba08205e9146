#include "store/object/reservation_ledger.h"

namespace sphere {

Status Reservation::grow(uint64_t bytes, Urgency urgency) {
  if (bytes == 0) return {};
  TRY(ledger_->promise(bytes, urgency));
  bytes_ += bytes;
  return {};
}

void Reservation::shrink(uint64_t bytes) {
  INVARIANT(bytes <= bytes_);
  bytes_ -= bytes;
  if (bytes != 0) ledger_->promised_.fetch_sub(bytes);
}

void Reservation::take_from(Reservation& other, uint64_t bytes) {
  INVARIANT(bytes <= other.bytes_);
  other.bytes_ -= bytes;
  bytes_ += bytes;
}

std::optional<PartitionId> RoomLedger::first_with_room() const {
  const std::lock_guard lock(mutex_);
  if (room_.empty()) return std::nullopt;
  return room_.begin()->first;
}

bool RoomLedger::has_room(PartitionId id) const {
  const std::lock_guard lock(mutex_);
  return room_.contains(id);
}

void RoomLedger::update(PartitionId id, const PartitionFill& fill) {
  const std::lock_guard lock(mutex_);
  set_room(id, room_in(fill));
}

bool RoomLedger::try_withdraw(PartitionId id) {
  const std::lock_guard lock(mutex_);
  const auto found = room_.find(id);
  if (found != room_.end() && total_room() < promised_.load() + found->second) return false;
  set_room(id, 0);
  return true;
}

Status RoomLedger::open_partition(const std::function<Result<PartitionId>(BasicBlock)>& create) {
  std::unique_lock lock(mutex_);
  if (!room_.empty()) return {};  // The collector has just made some.
  INVARIANT(!spares_.empty());    // The caller holds a reservation.
  const BasicBlock block = spares_.back();
  spares_.pop_back();
  opening_room_ = room_in({});

  lock.unlock();
  const Result<PartitionId> id = create(block);
  lock.lock();

  opening_room_ = 0;
  if (!id) {
    spares_.push_back(block);
    return Failure(id.error());
  }
  set_room(*id, room_in({}));
  return {};
}

void RoomLedger::release_spares(bool closing) {
  const std::lock_guard lock(mutex_);
  while (!spares_.empty() && (closing || total_room() >= promised_.load() + room_in({}))) {
    blocks_.unclaim(spares_.back());
    spares_.pop_back();
  }
}

Status RoomLedger::replace_spares() {
  const std::lock_guard lock(mutex_);
  for (BasicBlock& spare : spares_) TRY(blocks_.replace_withheld(spare));
  return {};
}

uint64_t RoomLedger::available(Urgency urgency) const {
  const std::lock_guard lock(mutex_);
  return available_locked(urgency);
}

uint64_t RoomLedger::available_locked(Urgency urgency) const {
  // Room that more urgent callers dug out of the reserve is not for this one.
  const int64_t reachable = static_cast<int64_t>(total_room()) +
                            blocks_.available(urgency) * static_cast<int64_t>(room_in({}));
  return static_cast<uint64_t>(std::max<int64_t>(0, reachable - static_cast<int64_t>(promised_)));
}

uint64_t RoomLedger::room_in(const PartitionFill& fill) const {
  // Leaves out the largest object, and the page that the two ends cannot share.
  const uint64_t taken = fill.bytes + uint64_t{fill.entries} * sizeof(IndirectoryEntry) +
                         footprint(kMaxObjectSize) + kPagePayload;
  const uint64_t size = uint64_t{geometry_.pages_per_block()} * kPagePayload;
  return size - std::min(size, taken);
}

void RoomLedger::set_room(PartitionId id, uint64_t room) {
  uint32_t& known = room_[id];
  partition_room_ = partition_room_ - known + room;
  known = static_cast<uint32_t>(room);
  if (room == 0) room_.erase(id);
}

Status RoomLedger::promise(uint64_t bytes, Urgency urgency) {
  const std::lock_guard lock(mutex_);
  if (available_locked(urgency) < bytes) return store_is_full();
  while (total_room() < promised_.load() + bytes) spares_.push_back(TRY(blocks_.claim(urgency)));
  promised_.fetch_add(bytes);
  return {};
}

}  // namespace sphere
