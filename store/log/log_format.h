// The on-disk format of the write-ahead log: a ring of checksummed 4 KiB blocks that holds a stream
// of records. This header has only structures and arithmetic; LogWriter and LogReader do the I/O,
// the locking and the error handling.
//
// Block numbers only ever grow, and block N is stored in slot N modulo the ring's size. An LSN (log
// sequence number) is a byte offset into the payloads of all blocks, laid end to end. A record is
// its length followed by its bytes, and continues in the next block when it does not fit. A record
// of length zero is a filler, which readers skip.
//
// Each block is written only once per lap of the ring. Forcing the log (making it durable) leaves
// the rest of the last block unused, because a torn rewrite of that block could destroy earlier
// commits.
#pragma once

#include "store/base/bytes.h"
#include "store/base/units.h"
#include "store/device/device.h"

namespace sphere {

struct LogBlockHeader {
  Le32 checksum;
  // The checksum of the block before. It chains the blocks, so that a block left over from a torn
  // write is never mistaken for the continuation of the log.
  Le32 previous_checksum;
  Le64 number;
  Le64 epoch;           // The store's epoch (its count of opens) when the block was written.
  Le64 durable_before;  // Blocks below this number were durable when this one was written.
  Le16 used;            // Bytes of payload.
};
static_assert(sizeof(LogBlockHeader) == 34);

using RecordLength = Le16;

constexpr size_t kLogPayload = kSectorSize - sizeof(LogBlockHeader);
constexpr size_t kMaxRecordSize = 3 * kLogPayload;

constexpr uint64_t log_block_of(Lsn lsn) { return raw(lsn) / kLogPayload; }
constexpr Lsn log_block_start(uint64_t number) { return Lsn{number * kLogPayload}; }

constexpr Lsn kFirstLsn = log_block_start(1);

// Where a store's log is on its device, and the salt for the checksums of its blocks.
struct LogRing {
  Device* device;
  uint64_t first_sector;  // The sector of slot 0.
  uint64_t blocks;        // The ring's size, in slots.
  uint32_t salt;

  // Returns the byte offset on the device of the slot that holds block `number`.
  uint64_t offset_of(uint64_t number) const {
    return (first_sector + number % blocks) * kSectorSize;
  }
  uint64_t blocks_until_wrap(uint64_t number) const { return blocks - number % blocks; }
};

// The end of the log: what a LogWriter needs in order to continue it.
struct LogEnd {
  uint64_t block;              // The number of the next block to write.
  uint32_t previous_checksum;  // The checksum of the block before `block`.
  uint64_t last_write;         // The number of the first block of the last device write.
};

constexpr LogEnd empty_log_at(Lsn lsn) { return {log_block_of(lsn), 0, log_block_of(lsn)}; }

}  // namespace sphere
