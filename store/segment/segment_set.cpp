#include "store/segment/segment_set.h"

namespace sphere {

void SegmentSet::attach(SegmentId id, Device& device, uint64_t blocks) {
  segments_[raw(id)].device = &device;
  segments_[raw(id)].blocks = blocks;
}

bool SegmentSet::contains(BasicBlock block) const {
  return raw(block) >> kBlockIndexBits < kMaxSegments &&
         index_of(block) < blocks_in(segment_of(block));
}

std::string SegmentSet::describe(Sector sector) const {
  const SegmentId id = segment_of(sector);
  const Device* device = segments_[raw(id)].device;
  return fmt::format("{}, sector {}",
                     device != nullptr ? device->name() : fmt::format("segment {}", raw(id)),
                     index_of(sector));
}

Status SegmentSet::read(Sector first, MutableBytes out) {
  const Segment* segment = TRY(find(first, out.size() / kSectorSize));
  return segment->device->read(index_of(first) * kSectorSize, out);
}

Status SegmentSet::write(Sector first, Bytes data) {
  TRY(health_.check());
  Segment* segment = TRY(find(first, data.size() / kSectorSize));
  Status written = segment->device->write(index_of(first) * kSectorSize, data);
  segment->unflushed.store(true);
  return written;
}

Result<bool> SegmentSet::can_defer_write(Sector first, uint64_t count) {
  TRY(health_.check());
  return TRY(find(first, count))->device->is_sure_of_writes();
}

Status SegmentSet::flush(const std::function<Status()>& then) {
  const std::lock_guard lock(flush_mutex_);
  TRY(health_.check());
  for (Segment& segment : segments_) {
    if (segment.device != nullptr && segment.unflushed.exchange(false)) {
      TRY(health_.require(segment.device->flush()));
    }
  }
  return then ? health_.require(then()) : Status();
}

void SegmentSet::start_writeback() {
  for (Segment& segment : segments_) {
    if (segment.device != nullptr && segment.unflushed.load()) segment.device->start_writeback();
  }
}

void SegmentSet::prefetch(Sector first, uint64_t count) {
  if (const Result<Segment*> segment = find(first, count)) {
    (*segment)->device->prefetch(index_of(first) * kSectorSize, count * kSectorSize);
  }
}

void SegmentSet::evict() {
  for (Segment& segment : segments_) {
    if (segment.device != nullptr) segment.device->evict();
  }
}

Status SegmentSet::allocate(BasicBlock block) {
  TRY(health_.check());
  const Sector first = geometry_.start_of(block);
  const Segment* segment = TRY(find(first, geometry_.sectors_per_block()));
  return segment->device->allocate(index_of(first) * kSectorSize, geometry_.block_size());
}

void SegmentSet::release(Sector first, uint64_t count) {
  // In a stopped store, what memory calls free may be in use on the disk.
  if (!health_.check()) return;
  if (const Result<Segment*> segment = find(first, count)) {
    (*segment)->device->release(index_of(first) * kSectorSize, count * kSectorSize);
  }
}

Result<SegmentSet::Segment*> SegmentSet::find(Sector first, uint64_t count) {
  Segment& segment = segments_[raw(segment_of(first))];
  if (raw(first) >> kSectorIndexBits >= kMaxSegments || segment.device == nullptr ||
      index_of(first) + count > segment.blocks * geometry_.sectors_per_block()) {
    return fail(Fault::kDamaged, "{}: is outside the store", describe(first));
  }
  return &segment;
}

}  // namespace sphere
