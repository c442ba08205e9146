#include "store/segment/segment_set.h"

#include <algorithm>

#include "store/base/sector_buffer.h"

namespace sphere {

void SegmentSet::attach(SegmentId id, Device& device, uint64_t blocks) {
  segments_[raw(id)].device.store(&device);
  segments_[raw(id)].blocks.store(blocks);
  segments_[raw(id)].changed.store(true);
}

void SegmentSet::detach(SegmentId id) {
  segments_[raw(id)].blocks.store(0);
  segments_[raw(id)].device.store(nullptr);
  uses_.wait();
}

bool SegmentSet::contains(BasicBlock block) const {
  return raw(block) >> kBlockIndexBits < kMaxSegments &&
         index_of(block) < blocks_in(segment_of(block));
}

bool SegmentSet::is_file(SegmentId id) const {
  const GracePeriod::Reader use(uses_);
  const Device* device = segments_[raw(id)].device.load();
  return device != nullptr && device->is_file();
}

std::string SegmentSet::describe(Sector sector) const {
  const GracePeriod::Reader use(uses_);
  const SegmentId id = segment_of(sector);
  const Device* device = segments_[raw(id)].device.load();
  return fmt::format("{}, sector {}",
                     device != nullptr ? device->name() : fmt::format("segment {}", raw(id)),
                     index_of(sector));
}

Status SegmentSet::read(Sector first, MutableBytes out) {
  const GracePeriod::Reader use(uses_);
  Device* device = TRY(find(first, out.size() / kSectorSize));
  read_bytes_.fetch_add(out.size(), std::memory_order_relaxed);
  return device->read(index_of(first) * kSectorSize, out);
}

Status SegmentSet::write(Sector first, Bytes data) {
  Status written = write_header(first, data);
  segments_[raw(segment_of(first))].changed.store(true);
  return written;
}

bool SegmentSet::test_device(SegmentId id, const std::function<bool(Device&)>& test) {
  const GracePeriod::Reader use(uses_);
  Device* device = segments_[raw(id)].device.load();
  return device != nullptr && test(*device);
}

Status SegmentSet::write_header(Sector first, Bytes data) {
  TRY(health_.check());
  const GracePeriod::Reader use(uses_);
  Device* device = TRY(find(first, data.size() / kSectorSize));
  written_bytes_.fetch_add(data.size(), std::memory_order_relaxed);
  std::optional<GracePeriod::Reader> risky;
  if (device->failed_write_may_hide_loss()) risky.emplace(risky_writes_);
  Status written = device->write(index_of(first) * kSectorSize, data);
  segments_[raw(segment_of(first))].unflushed.store(true);
  return risky ? health_.require(std::move(written)) : written;
}

std::vector<SegmentId> SegmentSet::take_changed() {
  std::vector<SegmentId> changed;
  for (size_t id = 0; id < kMaxSegments; ++id) {
    if (segments_[id].changed.exchange(false)) changed.push_back(static_cast<SegmentId>(id));
  }
  return changed;
}

Result<bool> SegmentSet::can_defer_write(Sector first, uint64_t count) {
  TRY(health_.check());
  const GracePeriod::Reader use(uses_);
  return TRY(find(first, count))->can_defer_writes();
}

Status SegmentSet::flush(const std::function<Status()>& then) {
  const std::lock_guard lock(flush_mutex_);
  TRY(health_.check());
  const GracePeriod::Reader use(uses_);
  for (Segment& segment : segments_) {
    Device* device = segment.device.load();
    if (device != nullptr && segment.unflushed.exchange(false)) {
      TRY(health_.require(device->flush()));
    }
  }
  TRY(check_concurrent_writes());
  if (!then) return {};
  TRY(health_.require(then()));
  return check_concurrent_writes();
}

Status SegmentSet::check_concurrent_writes() {
  risky_writes_.wait();
  return health_.check();
}

bool SegmentSet::are_reachable() {
  evict();
  const GracePeriod::Reader use(uses_);
  return std::ranges::all_of(segments_, [](const Segment& segment) {
    Device* device = segment.device.load();
    SectorBytes label{};
    return device == nullptr || device->read(kLabelSector * kSectorSize, label);
  });
}

void SegmentSet::start_writeback() {
  const GracePeriod::Reader use(uses_);
  for (const Segment& segment : segments_) {
    Device* device = segment.device.load();
    if (device != nullptr && segment.unflushed.load()) device->start_writeback();
  }
}

void SegmentSet::prefetch(Sector first, uint64_t count) {
  const GracePeriod::Reader use(uses_);
  if (const Result<Device*> device = find(first, count)) {
    (*device)->prefetch(index_of(first) * kSectorSize, count * kSectorSize);
  }
}

void SegmentSet::evict() {
  const GracePeriod::Reader use(uses_);
  for (const Segment& segment : segments_) {
    if (Device* device = segment.device.load()) device->evict();
  }
}

Status SegmentSet::allocate(BasicBlock block) {
  TRY(health_.check());
  const GracePeriod::Reader use(uses_);
  const Sector first = geometry_.start_of(block);
  Device* device = TRY(find(first, geometry_.sectors_per_block()));
  return device->allocate(index_of(first) * kSectorSize, geometry_.block_size());
}

Status SegmentSet::allocate_for_data(BasicBlock block) {
  TRY(health_.check());
  const GracePeriod::Reader use(uses_);
  TRY(TRY(find(geometry_.start_of(block), 1))->refill_reserve());
  return allocate(block);
}

void SegmentSet::release(Sector first, uint64_t count) {
  // Once the store has stopped, a sector that is free in memory may still be in use on the disk.
  if (!health_.check()) return;
  const GracePeriod::Reader use(uses_);
  if (const Result<Device*> device = find(first, count)) {
    (*device)->release(index_of(first) * kSectorSize, count * kSectorSize);
  }
}

Result<Device*> SegmentSet::find(Sector first, uint64_t count) const {
  const Segment& segment = segments_[raw(segment_of(first))];
  Device* device = segment.device.load();
  if (raw(first) >> kSectorIndexBits >= kMaxSegments || device == nullptr ||
      index_of(first) + count > segment.blocks.load() * geometry_.sectors_per_block()) {
    return fail(Fault::kDamaged, "{}: is outside the store", describe(first));
  }
  return device;
}

}  // namespace sphere
