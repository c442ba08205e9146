#include "store/log/log_reader.h"

#include <algorithm>

#include "store/base/checksum.h"

namespace sphere {
namespace {

constexpr uint64_t kBlocksPerBuffer = 16;

}  // namespace

Result<LogEnd> LogReader::follow_chain(Lsn start, uint64_t epoch, bool must_read) {
  const uint64_t first = log_block_of(start);
  LogEnd end = empty_log_at(start);
  for (; end.block < first + ring_.blocks; ++end.block) {
    const Result<std::optional<Block>> found = find_block(end.block);
    if (must_read) TRY(found);
    const std::optional<Block> block = found.value_or(std::nullopt);
    if (!block || block->header.epoch < epoch) break;
    if (end.block != first && block->header.previous_checksum != end.previous_checksum) break;
    end.previous_checksum = block->header.checksum;
    end.last_write = block->header.durable_before;
  }
  return end;
}

Result<LogEnd> LogReader::find_end(Lsn start, uint64_t epoch, Lsn known_durable) {
  const uint64_t limit = log_block_of(start) + ring_.blocks;
  const LogEnd end = TRY(follow_chain(start, epoch, true));
  if (log_block_start(end.block) < known_durable) return damaged(end.block);
  for (uint64_t number = end.block + 1; number < limit; ++number) {
    // Look through the whole ring for a block which proves that the break had been durable, because
    // one bad region of the device could also have destroyed the blocks next to it. A read error
    // beyond the very next slot proves nothing, and must not keep the store from opening.
    const Result<std::optional<Block>> found = find_block(number);
    if (number == end.block + 1) TRY(found);
    const std::optional<Block> later = found.value_or(std::nullopt);
    if (later && later->header.durable_before > end.block) return damaged(end.block);
  }
  return end;
}

Result<std::optional<LogReader::Entry>> LogReader::read(Lsn from, uint64_t end) {
  while (log_block_of(from) < end) {
    const LogBlockHeader header = TRY(require_block(log_block_of(from))).header;
    if (raw(from) % kLogPayload >= header.used) {
      from = log_block_start(log_block_of(from) + 1);
      continue;
    }
    record_.clear();
    Lsn at = from;
    if (TRY(gather(at, sizeof(RecordLength), header.epoch, end)) &&
        TRY(gather(at, load<RecordLength>(record_), header.epoch, end)) &&
        record_.size() > sizeof(RecordLength)) {
      return Entry{from, Bytes(record_).subspan(sizeof(RecordLength)), at};
    }
    from = at;
  }
  return std::nullopt;
}

Result<bool> LogReader::gather(Lsn& at, size_t count, uint64_t epoch, uint64_t end) {
  while (count > 0) {
    const uint64_t number = log_block_of(at);
    if (number >= end) return false;
    const Block block = TRY(require_block(number));
    if (block.header.epoch != epoch) return false;
    const size_t offset = raw(at) % kLogPayload;
    if (offset >= block.payload.size()) return damaged(number);
    const Bytes part =
        block.payload.subspan(offset, std::min(count, block.payload.size() - offset));
    record_.insert(record_.end(), part.begin(), part.end());
    at = Lsn{raw(at) + part.size()};
    count -= part.size();
  }
  return true;
}

Result<std::optional<LogReader::Block>> LogReader::find_block(uint64_t number) {
  const uint64_t slot = number % ring_.blocks;
  const uint64_t first_slot = slot - slot % kBlocksPerBuffer;
  if (auto it = std::ranges::find(buffers_, first_slot, &Buffer::first_slot);
      it != buffers_.end()) {
    buffers_.splice(buffers_.begin(), buffers_, it);
  } else {
    SectorBuffer sectors(std::min(kBlocksPerBuffer, ring_.blocks - first_slot));
    const bool readable =
        ring_.device->read(ring_.offset_of(first_slot), sectors.all()).has_value();
    if (!buffers_.empty() && buffers_.size() >= max_buffers_) buffers_.pop_back();
    buffers_.push_front({first_slot, std::move(sectors), readable});
  }
  const MutableBytes bytes = buffers_.front().sectors.sectors(slot - first_slot);
  if (!buffers_.front().readable) TRY(ring_.device->read(ring_.offset_of(slot), bytes));
  const auto header = load<LogBlockHeader>(bytes);
  if (header.number != number || header.used > kLogPayload ||
      !has_valid_checksum(bytes, ring_.salt)) {
    return std::nullopt;
  }
  return Block{header, bytes.subspan(sizeof(LogBlockHeader), header.used)};
}

Result<LogReader::Block> LogReader::require_block(uint64_t number) {
  const std::optional<Block> block = TRY(find_block(number));
  if (!block) return damaged(number);
  return *block;
}

Failure LogReader::damaged(uint64_t number) const {
  return fail(Fault::kDamaged,
              "{}: the log is damaged at byte {}, before its end, so replaying it would lose "
              "commits; restore the store from a backup, or else salvage it",
              ring_.device->name(), ring_.offset_of(number));
}

}  // namespace sphere
