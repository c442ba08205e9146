// Appends records to the log and makes them durable. Threads that force together share one write.
// Thread-safe. It calls nothing but the device, so any lock may be held around it. A failed write
// stops the store.
#pragma once

#include <atomic>
#include <condition_variable>
#include <initializer_list>
#include <mutex>

#include "store/base/health.h"
#include "store/base/sector_buffer.h"
#include "store/log/log_format.h"

namespace sphere {

class LogWriter {
 public:
  struct Counters {
    uint64_t writes = 0;
    uint64_t bytes = 0;
  };

  LogWriter(const LogRing& ring, uint64_t epoch, Lsn tail, LogEnd end, uint64_t buffer_size,
            Health& health);

  // Appends one record, made of `parts`. The caller has reserved the space.
  Result<Lsn> append(std::initializer_list<Bytes> parts);
  // Returns once the record at `lsn`, and all before it, are durable.
  Status force(Lsn lsn);
  Status force_all() { return force(Lsn{raw(end()) - 1}); }
  // Forces, and makes sure that a later write follows. Damage to the last write looks like a torn
  // tail, so no page may depend on it. This can use up two blocks.
  Status confirm(Lsn lsn);
  Status confirm_all() { return confirm(last_record_.load()); }
  // Lets the ring overwrite what lies before `tail`.
  void truncate(Lsn tail) { tail_.store(tail); }

  const LogRing& ring() const { return ring_; }
  Lsn tail() const { return tail_.load(); }
  Lsn end() const { return end_.load(); }
  uint64_t capacity() const { return ring_.blocks * kLogPayload; }
  uint64_t used() const;
  Counters counters() const;

 private:
  void copy_in(Bytes bytes);
  // Writes the buffer out, or waits for the thread that is writing. Unlocks meanwhile.
  Status advance(std::unique_lock<std::mutex>& lock);
  Status write_out(uint64_t first, size_t bytes);

  const LogRing ring_;
  const uint64_t epoch_;
  Health& health_;
  std::atomic<Lsn> tail_;
  std::atomic<Lsn> end_;
  std::atomic<Lsn> last_record_{};  // Fillers aside.
  std::atomic<Lsn> last_write_;     // Where the last durable write starts.

  mutable std::mutex mutex_;
  std::condition_variable written_;
  SectorBuffer filling_;
  uint64_t first_block_;  // Of `filling_`.
  size_t filled_ = 0;     // Payload bytes in `filling_`.
  Lsn durable_;
  Counters counters_;
  bool writing_ = false;

  // These belong to the thread that set `writing_`.
  SectorBuffer outgoing_;
  uint32_t previous_checksum_;
};

}  // namespace sphere
