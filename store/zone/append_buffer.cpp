#include "store/zone/append_buffer.h"

#include <algorithm>

namespace sphere {

Status AppendBuffer::read(Sector first, MutableBytes out) const {
  const Run buffered = find({first, out.size() / kSectorSize}, out);
  if (buffered.count == 0) return segments_.read(first, out);
  const MutableBytes before = out.first((raw(buffered.first) - raw(first)) * kSectorSize);
  const MutableBytes after = out.subspan(before.size() + buffered.count * kSectorSize);
  if (!before.empty()) TRY(segments_.read(first, before));
  return after.empty() ? Status() : segments_.read(buffered.first + buffered.count, after);
}

Status AppendBuffer::write(Sector first, Bytes data) {
  const uint64_t count = data.size() / kSectorSize;
  const uint64_t window = raw(first) / kWindow;
  const bool fits = count < kWindow && (raw(first) + count - 1) / kWindow == window;
  if (!fits || !TRY(segments_.can_defer_write(first, count))) {
    TRY(drain());
    return segments_.write(first, data);
  }
  const std::lock_guard lock(write_mutex_);
  if (window != window_.load() || first != buffered_.first + buffered_.count) TRY(write_out());
  copy_bytes(data, bytes_.sectors(buffered_.count, count));
  publish({buffered_.count == 0 ? first : buffered_.first, buffered_.count + count});
  return {};
}

Status AppendBuffer::drain() {
  if (window_.load() == kNoWindow) return {};
  const std::lock_guard lock(write_mutex_);
  return write_out();
}

Status AppendBuffer::drain(Sector sector) {
  return find({sector, 1}).count != 0 ? drain() : Status();
}

Status AppendBuffer::abandon(Sector first, uint64_t count) {
  if (find({first, count}).count == 0) return {};
  const std::lock_guard lock(write_mutex_);
  const Run part = find({first, count});
  if (part == buffered_) publish({});
  return part.count != 0 ? write_out() : Status();
}

AppendBuffer::Run AppendBuffer::find(Run wanted, MutableBytes out) const {
  const uint64_t window = window_.load();
  const uint64_t end = raw(wanted.first) + wanted.count;
  if (window < raw(wanted.first) / kWindow || window > (end - 1) / kWindow) return {};

  const std::lock_guard lock(buffered_mutex_);
  const uint64_t from = std::max(raw(wanted.first), raw(buffered_.first));
  const uint64_t to = std::min(end, raw(buffered_.first) + buffered_.count);
  if (from >= to) return {};
  if (!out.empty()) {
    copy_bytes(bytes_.sectors(from - raw(buffered_.first), to - from),
               out.subspan((from - raw(wanted.first)) * kSectorSize));
  }
  return {Sector{from}, to - from};
}

Status AppendBuffer::write_out() {
  if (buffered_.count == 0) return {};
  TRY(segments_.write_deferred(buffered_.first, bytes_.sectors(0, buffered_.count)));
  publish({});
  return {};
}

void AppendBuffer::publish(Run buffered) {
  const std::lock_guard lock(buffered_mutex_);
  buffered_ = buffered;
  window_.store(buffered.count == 0 ? kNoWindow : raw(buffered.first) / kWindow);
}

}  // namespace sphere
