#include "store/log/log_writer.h"

#include <algorithm>

#include "store/base/memory.h"

namespace sphere {

LogWriter::LogWriter(const LogRing& ring, uint64_t epoch, Lsn tail, LogEnd end,
                     uint64_t buffer_size, Health& health)
    : ring_(ring),
      epoch_(epoch),
      health_(health),
      tail_(tail),
      end_(log_block_start(end.block)),
      last_write_(log_block_start(end.last_write)),
      filling_(std::min(buffer_size / kSectorSize, ring.blocks)),
      first_block_(end.block),
      durable_(end_),
      outgoing_(filling_.count()),
      previous_checksum_(end.previous_checksum) {
  INVARIANT(filling_.count() * kLogPayload >= sizeof(RecordLength) + kMaxRecordSize);
}

Result<Lsn> LogWriter::append(std::initializer_list<Bytes> parts) {
  size_t length = 0;
  for (const Bytes part : parts) length += part.size();
  INVARIANT(length <= kMaxRecordSize);
  const size_t size = sizeof(RecordLength) + length;

  std::unique_lock lock(mutex_);
  TRY(health_.check());
  while (filled_ + size > filling_.count() * kLogPayload) TRY(advance(lock));
  if (used() + size > capacity()) {
    Failure overrun = fail(Fault::kLogFull, "{}: the log is full", ring_.device->name());
    health_.stop(overrun.value());
    return overrun;
  }
  const Lsn lsn = end();
  copy_in(bytes_of(RecordLength{static_cast<uint16_t>(length)}));
  for (const Bytes part : parts) copy_in(part);
  end_.store(Lsn{raw(lsn) + size});
  if (length != 0) last_record_.store(lsn);
  return lsn;
}

Status LogWriter::force(Lsn lsn) {
  std::unique_lock lock(mutex_);
  INVARIANT(lsn < end());
  while (durable_ <= lsn) TRY(advance(lock));
  return {};
}

Status LogWriter::confirm(Lsn lsn) {
  TRY(force(lsn));
  return lsn < last_write_.load() ? Status() : force(TRY(append({})));
}

Status LogWriter::write_header(uint64_t sector, Bytes contents) {
  INVARIANT(sector < ring_.first_sector && contents.size() == kSectorSize);
  const NoFailScope no_fail;
  std::unique_lock lock(mutex_);
  written_.wait(lock, [&] { return !writing_; });
  TRY(health_.check());
  writing_ = true;
  lock.unlock();
  Status status = health_.require(ring_.device->write_durably(sector * kSectorSize, contents));
  lock.lock();
  writing_ = false;
  written_.notify_all();
  return status;
}

uint64_t LogWriter::used() const {
  const Lsn start = log_block_start(log_block_of(tail()));
  return raw(end()) - raw(start);
}

LogWriter::Counters LogWriter::counters() const {
  const std::lock_guard lock(mutex_);
  return counters_;
}

void LogWriter::copy_in(Bytes bytes) {
  while (!bytes.empty()) {
    const MutableBytes space = filling_.sectors(filled_ / kLogPayload)
                                   .subspan(sizeof(LogBlockHeader) + filled_ % kLogPayload);
    const size_t count = std::min(space.size(), bytes.size());
    copy_bytes(bytes.first(count), space);
    bytes = bytes.subspan(count);
    filled_ += count;
  }
}

Status LogWriter::advance(std::unique_lock<std::mutex>& lock) {
  TRY(health_.check());
  if (writing_) {
    written_.wait(lock);
    return {};
  }
  const NoFailScope no_fail;
  const uint64_t first = first_block_;
  const size_t bytes = std::exchange(filled_, 0);
  std::swap(filling_, outgoing_);
  first_block_ += divide_up(bytes, kLogPayload);
  const Lsn reached = log_block_start(first_block_);
  end_.store(reached);
  writing_ = true;

  lock.unlock();
  Status status = health_.require(write_out(first, bytes));
  lock.lock();

  writing_ = false;
  if (status) last_write_.store(std::exchange(durable_, reached));
  counters_.writes += 1;
  counters_.bytes += divide_up(bytes, kLogPayload) * kSectorSize;
  written_.notify_all();
  return status;
}

Status LogWriter::write_out(uint64_t first, size_t bytes) {
  const size_t count = divide_up(bytes, kLogPayload);
  for (size_t i = 0; i < count; ++i) {
    const MutableBytes block = outgoing_.sectors(i);
    const auto used = static_cast<uint16_t>(std::min(kLogPayload, bytes - i * kLogPayload));
    save(LogBlockHeader{0, previous_checksum_, first + i, epoch_, first, used}, block);
    zero_bytes(block.subspan(sizeof(LogBlockHeader) + used));
    write_checksum(block, ring_.salt, checksum_kind_.load());
    previous_checksum_ = load<LogBlockHeader>(block).checksum;
  }
  for (size_t done = 0; done < count;) {
    const size_t run = std::min(count - done, ring_.blocks_until_wrap(first + done));
    TRY(ring_.device->write_durably(ring_.offset_of(first + done), outgoing_.sectors(done, run)));
    done += run;
  }
  return {};
}

}  // namespace sphere
