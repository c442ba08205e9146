// The log is a ring of 4 KiB blocks that carries a stream of records.
//
// Blocks are numbered for ever, and block N lives in slot N modulo the ring's size. The payloads
// of all blocks, end to end, are the space of LSNs. A record is its length and then its bytes, and
// runs on into the next block when it does not fit. A block is written once per lap: forcing the
// log leaves the rest of the last block unused, because rewriting it could tear earlier commits.
// An empty record is a filler, which readers skip.
#pragma once

#include "store/base/bytes.h"
#include "store/base/units.h"
#include "store/device/device.h"

namespace sphere {

struct LogBlockHeader {
  Le32 checksum;
  Le32 previous_checksum;  // Chains the blocks, so that remains of a torn tail cannot join in.
  Le64 number;
  Le64 epoch;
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

// Where a store's ring is.
struct LogRing {
  Device* device;
  uint64_t first_sector;
  uint64_t blocks;
  uint32_t salt;

  uint64_t offset_of(uint64_t number) const {
    return (first_sector + number % blocks) * kSectorSize;
  }
  uint64_t blocks_until_wrap(uint64_t number) const { return blocks - number % blocks; }
};

// Where the next block goes.
struct LogEnd {
  uint64_t block;
  uint32_t previous_checksum;
  uint64_t last_write;  // The first block of the last write.
};

constexpr LogEnd empty_log_at(Lsn lsn) { return {log_block_of(lsn), 0, log_block_of(lsn)}; }

}  // namespace sphere
