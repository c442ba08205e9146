// Appends records to the write-ahead log, through a buffer in memory, and makes them durable.
// Threads that force the log at the same time share one write (group commit).
//
// Thread-safe. It calls nothing but the device, so the caller may hold any lock. A failed write
// stops the store (turns it read-only until the next open). Once the store has stopped, for any
// reason, append() fails with kIo, as does force() for a record that is not durable yet.
#pragma once

#include <atomic>
#include <condition_variable>
#include <initializer_list>
#include <mutex>

#include "store/base/checksum.h"
#include "store/base/health.h"
#include "store/base/sector_buffer.h"
#include "store/log/log_format.h"

namespace sphere {

class LogWriter {
 public:
  struct Counters {
    uint64_t writes = 0;  // How often the buffer was written to the device.
    uint64_t bytes = 0;
  };

  // Continues a log whose oldest needed record is at `tail`, and which ends at `end`. `epoch` is
  // the store's count of opens. The buffer, of `buffer_size` bytes, must hold the largest record.
  LogWriter(const LogRing& ring, uint64_t epoch, Lsn tail, LogEnd end, uint64_t buffer_size,
            Health& health);

  // Appends one record, the concatenation of `parts`, and returns its LSN (its position in the
  // log). The record must not exceed kMaxRecordSize. The record is not durable until it is forced.
  // Blocks only to write out a full buffer. The caller must have reserved the space (see LogSpace):
  // overrunning the log fails with kLogFull and stops the store.
  Result<Lsn> append(std::initializer_list<Bytes> parts);
  // Returns once the record at `lsn`, and all before it, are durable. `lsn` must be below end().
  Status force(Lsn lsn);
  Status force_all() { return force(Lsn{raw(end()) - 1}); }
  // Forces the record at `lsn`, and makes sure that another durable write follows it, by writing a
  // filler (an empty record) if necessary. Call it before writing a page that depends on the
  // record. If the log's last write is damaged, recovery takes it for a write torn by a crash, and
  // silently drops it. So no page on the disk may depend on the last write. The call can use up two
  // blocks of log, and fails as append() and force() do.
  Status confirm(Lsn lsn);
  Status confirm_all() { return confirm(last_record_.load()); }
  // Durably writes a sector of the log's device that lies before the ring. It takes turns with the
  // writes of the ring, so that neither can take the other's error. A failure stops the store.
  Status write_header(uint64_t sector, Bytes contents);
  // Frees the log before `tail`, so that the ring may overwrite it.
  void truncate(Lsn tail) { tail_.store(tail); }

  // Sets the kind of checksum for the blocks that are written from now on.
  void use_checksum(ChecksumKind kind) { checksum_kind_.store(kind); }

  const LogRing& ring() const { return ring_; }
  // The log in use runs from tail() to end(). capacity() and used() are in bytes.
  Lsn tail() const { return tail_.load(); }
  Lsn end() const { return end_.load(); }
  uint64_t capacity() const { return ring_.blocks * kLogPayload; }
  uint64_t used() const;
  Counters counters() const;

 private:
  void copy_in(Bytes bytes);
  // Writes the buffer out, or waits for the thread that is already writing. Releases `lock`
  // meanwhile.
  Status advance(std::unique_lock<std::mutex>& lock);
  Status write_out(uint64_t first, size_t bytes);

  const LogRing ring_;
  const uint64_t epoch_;
  Health& health_;
  std::atomic<ChecksumKind> checksum_kind_ = ChecksumKind::kCrc32c;
  std::atomic<Lsn> tail_;
  std::atomic<Lsn> end_;
  std::atomic<Lsn> last_record_{};  // The LSN of the last record that is not a filler.
  std::atomic<Lsn> last_write_;     // Where the last durable write starts.

  mutable std::mutex mutex_;
  std::condition_variable written_;
  SectorBuffer filling_;
  uint64_t first_block_;  // The number of the first block in `filling_`.
  size_t filled_ = 0;     // Payload bytes in `filling_`.
  Lsn durable_;
  Counters counters_;
  bool writing_ = false;

  // Only the thread that set `writing_` uses these, and it does so without `mutex_`.
  SectorBuffer outgoing_;
  uint32_t previous_checksum_;
};

}  // namespace sphere
