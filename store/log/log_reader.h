// Reads records from the log's device: forwards for recovery's analysis and redo, and by LSN for
// undo. It sees only what LogWriter has written to the device. It caches blocks, so it may miss
// records that are written after its first read.
//
// Not thread-safe; each user creates its own. It fails with kDamaged if a block that should be
// intact is not, and passes on the device's read errors. It never writes, and none of its failures
// turns the store read-only: the caller decides that.
#pragma once

#include <list>
#include <optional>
#include <vector>

#include "store/base/sector_buffer.h"
#include "store/log/log_format.h"

namespace sphere {

class LogReader {
 public:
  struct Entry {
    Lsn lsn;
    Bytes bytes;  // The record. Valid until the next call of read().
    Lsn next;     // Where to read the following record from.
  };

  // Caches up to `buffers` pieces of the log, of 64 KiB each.
  LogReader(const LogRing& ring, uint64_t buffers) : ring_(ring), max_buffers_(buffers) {}

  // Finds the log's end, by following the chain of checksums from `start` until a block is invalid
  // or has an epoch (the store's count of opens) below `epoch`. A write that a crash tore is a
  // normal end. Fails with kDamaged if the chain breaks at a block that had been durable. A block
  // had been durable if it lies before `known_durable`, or if the header of a later block says so.
  Result<LogEnd> find_end(Lsn start, uint64_t epoch, Lsn known_durable);

  // Like find_end(), but returns the point where the chain breaks for any reason, including damage
  // and read errors. Cannot fail. For salvaging a damaged log.
  LogEnd find_break(Lsn start, uint64_t epoch) { return *follow_chain(start, epoch, false); }

  // Returns the first complete record at or after `from` that lies before block number `end`, or
  // nullopt if there is none. `from` must be a record boundary, such as a record's LSN or an
  // Entry::next. Skips fillers, and records that a crash cut off.
  Result<std::optional<Entry>> read(Lsn from, uint64_t end);

 private:
  struct Block {
    LogBlockHeader header;
    Bytes payload;
  };
  struct Buffer {
    uint64_t first_slot;
    SectorBuffer sectors;
    bool readable;  // False if reading the whole buffer failed. Sectors are then read singly.
  };

  Result<LogEnd> follow_chain(Lsn start, uint64_t epoch, bool must_read);
  // Returns nullopt if the block's slot is damaged or holds a block of another number.
  Result<std::optional<Block>> find_block(uint64_t number);
  Result<Block> require_block(uint64_t number);
  // Appends `count` bytes of the log at `at` to `record_`, and advances `at`. Returns false if a
  // crash cut the record off.
  Result<bool> gather(Lsn& at, size_t count, uint64_t epoch, uint64_t end);
  Failure damaged(uint64_t number) const;

  LogRing ring_;
  uint64_t max_buffers_;
  std::list<Buffer> buffers_;  // Most recently used first.
  std::vector<std::byte> record_;
};

}  // namespace sphere
