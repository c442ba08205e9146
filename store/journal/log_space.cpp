#include "store/journal/log_space.h"

namespace sphere {

Failure history_is_running() {
  return fail(Fault::kBusy, "a history is still running; end it, and try again");
}

std::optional<HistoryId> LogSpace::try_begin(uint64_t bytes) {
  const std::lock_guard lock(mutex_);
  if (bytes > unreserved_locked()) return std::nullopt;
  const HistoryId history{++begun_count_};
  running_[history] = {log_.end(), bytes};
  reserved_ += bytes;
  return history;
}

bool LogSpace::try_resize(HistoryId history, uint64_t bytes) {
  const std::lock_guard lock(mutex_);
  uint64_t& own = running_.at(history).reserved;
  if (log_.used() + reserved_ - own + bytes > reservable()) return false;
  reserved_ = reserved_ - own + bytes;
  own = bytes;
  return true;
}

void LogSpace::end(HistoryId history) {
  const std::lock_guard lock(mutex_);
  reserved_ -= running_.at(history).reserved;
  running_.erase(history);
  ++ended_count_;
  ended_.notify_all();
}

Lsn LogSpace::oldest_needed() const {
  const std::lock_guard lock(mutex_);
  return running_.empty() ? log_.end() : running_.begin()->second.start;
}

uint64_t LogSpace::ended_count() const {
  const std::lock_guard lock(mutex_);
  return ended_count_;
}

bool LogSpace::wait_for_an_end(uint64_t seen, Deadline deadline) {
  std::unique_lock lock(mutex_);
  const auto is_decided = [&] { return ended_count_ != seen || running_.empty(); };
  if (deadline) {
    ended_.wait_until(lock, *deadline, is_decided);
  } else {
    ended_.wait(lock, is_decided);
  }
  return ended_count_ != seen || !running_.empty();
}

uint64_t LogSpace::unreserved_locked() const {
  const uint64_t taken = log_.used() + reserved_;
  return taken < reservable() ? reservable() - taken : 0;
}

}  // namespace sphere
