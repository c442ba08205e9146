// Reads the durable part of the log: forwards for analysis and redo, and by LSN for undo.
// Not thread-safe. It caches blocks, so it does not see what is written after its first read.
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
    Bytes bytes;  // Valid until the next read.
    Lsn next;
  };

  LogReader(const LogRing& ring, uint64_t buffers) : ring_(ring), max_buffers_(buffers) {}

  // Follows the chain of blocks from `start`, none of which is older than `epoch`. Tells a torn
  // tail, which is the end, from damage to blocks that were durable, which is an error.
  Result<LogEnd> find_end(Lsn start, uint64_t epoch, Lsn known_durable);

  // Where that chain breaks, for whatever reason.
  LogEnd find_break(Lsn start, uint64_t epoch) { return *follow_chain(start, epoch, false); }

  // The first whole record at or after `from` that lies before block `end`, if any.
  Result<std::optional<Entry>> read(Lsn from, uint64_t end);

 private:
  struct Block {
    LogBlockHeader header;
    Bytes payload;
  };
  struct Buffer {
    uint64_t first_slot;
    SectorBuffer sectors;
    bool readable;  // As a whole. If not, each sector is tried by itself.
  };

  Result<LogEnd> follow_chain(Lsn start, uint64_t epoch, bool must_read);
  // Nothing, if its slot does not hold that block intact.
  Result<std::optional<Block>> find_block(uint64_t number);
  Result<Block> require_block(uint64_t number);
  // Appends `count` bytes at `at` to `record_`. False if the record was cut off by a crash.
  Result<bool> gather(Lsn& at, size_t count, uint64_t epoch, uint64_t end);
  Failure damaged(uint64_t number) const;

  LogRing ring_;
  uint64_t max_buffers_;
  std::list<Buffer> buffers_;  // Most recently used first.
  std::vector<std::byte> record_;
};

}  // namespace sphere
