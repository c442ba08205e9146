#include "store/segment/store_files.h"

#include <algorithm>
#include <random>
#include <thread>

#include "store/base/sector_buffer.h"
#include "store/device/overlay_device.h"
#include "store/segment/blank.h"
#include "store/segment/locking.h"

namespace sphere {
namespace {

Result<std::unique_ptr<Device>> open_if_present(Host& host, const std::string& path, bool read_only,
                                                Caching caching) {
  auto device = host.open(path, read_only ? Access::kRead : Access::kWrite, caching);
  if (device.failed_with(Fault::kNotFound)) return std::unique_ptr<Device>();
  if (device && read_only) return overlay(std::move(*device));
  return device;
}

// Returns the size in bytes that a segment should have. A block device is used whole. Otherwise the
// configured size applies, or failing that, the size of a pre-sized image, or `otherwise`.
Result<uint64_t> wanted_size(const Device* device, std::optional<uint64_t> configured,
                             uint64_t otherwise) {
  if (device == nullptr || device->is_file()) return configured.value_or(otherwise);
  const uint64_t size = TRY(device->size());
  if (!device->is_resizable()) return size;
  return configured.value_or(size > kBlankPrefix ? size : otherwise);
}

Failure named_twice(const std::string& one, const std::string& other) {
  return fail(Fault::kInvalid, "{} and {}: are the same file; name each file once", one, other);
}

Fingerprint random_fingerprint() {
  std::random_device source;
  Fingerprint fingerprint;
  std::ranges::generate(fingerprint, [&] { return static_cast<std::byte>(source()); });
  return fingerprint;
}

}  // namespace

Result<StoreFiles> StoreFiles::prepare_new(Host& host, const StoreOptions& options) {
  StoreFiles files(host, options);
  files.fingerprint_ = random_fingerprint();
  files.root_.clean = 1;
  files.root_.scan_from = files.root_.redo_from = files.root_.log_reaches = raw(kFirstLsn);
  TRY(files.open_devices());
  if (files.log_) TRY(files.check_new_segment(*files.log_));
  TRY(files.check_segments());
  TRY(files.plan_log_size());

  // The collector logs a whole basic block at once, and a store keeps several in reserve.
  const auto first = std::ranges::find(options.segments, SegmentId{0}, &SegmentOptions::id);
  const uint64_t capacity = TRY(wanted_size(files.segments_.at(SegmentId{0}).device.get(),
                                            first->max_size, kDefaultSegmentSize));
  const bool small = capacity < 256 * kMiB || files.log_blocks_ * kSectorSize < 7 * kMiB;
  const uint64_t block_size = options.basic_block_size.value_or(small ? 256 * kKiB : kMiB);
  if (!Geometry::allows(block_size)) {
    return fail(Fault::kInvalid, "a basic block must be a power of two from 64 KiB to 1 MiB");
  }
  files.root_.basic_block_size = static_cast<uint32_t>(block_size);
  TRY(files.plan_segment_sizes());
  return files;
}

Result<StoreFiles> StoreFiles::open(Host& host, const StoreOptions& options, bool salvaging) {
  StoreFiles files(host, options);
  TRY(files.open_devices());
  TRY(files.read_root());
  TRY(files.check_log(salvaging));
  TRY(files.check_segments());
  TRY(files.check_stamps(salvaging));
  // After a failed flush, the host's cache still shows data that never reached the device, and
  // never writes it again. Recovery would see such a page as up to date, and drop the log records
  // that could have repaired it. So drop the cache first.
  for (auto& [id, segment] : files.segments_) {
    if (files.root_.clean == 0 && segment.device) segment.device->evict();
  }
  files.bad_headers_ += files.count_bad_labels(files.root_.epoch);
  TRY(files.plan_log_size());
  TRY(files.plan_segment_sizes());
  return files;
}

Status StoreFiles::open_devices() {
  log_ = TRY(open_if_present(*host_, options_.log_path, options_.read_only, Caching::kDirect));
  for (const SegmentOptions& wanted : options_.segments) {
    const auto [it, added] = segments_.try_emplace(wanted.id);
    if (!added) {
      return fail(Fault::kInvalid, "{} and {}: both have segment id {}; give each its own",
                  it->second.path, wanted.path, raw(wanted.id));
    }
    it->second.path = wanted.path;
    it->second.device =
        TRY(open_if_present(*host_, wanted.path, options_.read_only, Caching::kCached));
  }
  if (!segments_.contains(SegmentId{0})) {
    return fail(Fault::kInvalid, "no segment has id 0, which every store needs");
  }
  return lock_devices();
}

Status StoreFiles::lock_devices() {
  std::vector<std::pair<std::string, Device*>> members;
  for (auto& [id, segment] : segments_) members.emplace_back(segment.path, segment.device.get());
  members.emplace_back(options_.log_path, log_.get());

  std::map<std::string, std::string> paths;
  for (const auto& [path, device] : members) {
    const auto [it, added] = paths.emplace(device != nullptr ? device->identity() : path, path);
    if (!added) return named_twice(it->second, path);
  }
  std::vector<Device*> devices;
  for (const auto& [path, device] : members) {
    if (device != nullptr) devices.push_back(device);
  }
  return lock_all(std::move(devices), options_.takeover, options_.lock_wait);
}

Result<uint64_t> StoreFiles::plan_blocks(const SegmentOptions& wanted, const Device* device,
                                         uint64_t present) const {
  const uint64_t block_size = root_.basic_block_size;
  const uint64_t otherwise = present != 0 ? present * block_size : kDefaultSegmentSize;
  const uint64_t blocks = TRY(wanted_size(device, wanted.max_size, otherwise)) / block_size;
  if (blocks < present) {
    return fail(Fault::kInvalid, "{}: a segment cannot shrink; set max_size to at least {}k",
                wanted.path, present * block_size / kKiB);
  }
  if (blocks < kMinBlocksPerSegment || blocks > kMaxBlocksPerSegment) {
    return fail(Fault::kInvalid, "{}: a segment of this store must be from {} MiB to {} TiB",
                wanted.path, kMinBlocksPerSegment * block_size / kMiB,
                kMaxBlocksPerSegment * block_size / kTiB);
  }
  return blocks;
}

Status StoreFiles::plan_segment_sizes() {
  for (const SegmentOptions& wanted : options_.segments) {
    if (removed_.contains(wanted.id)) continue;
    Segment& segment = segments_.at(wanted.id);
    const uint64_t present = root_.segment_blocks[raw(wanted.id)];
    segment.blocks =
        options_.read_only ? present : TRY(plan_blocks(wanted, segment.device.get(), present));
    if (segment.blocks == 0) segments_.erase(wanted.id);
  }
  return {};
}

Status StoreFiles::plan_log_size() {
  log_blocks_ = root_.log_blocks;
  // A block's slot depends on the size of the ring, so only an empty log can be resized.
  if (options_.read_only || root_.clean == 0) return {};
  if (log_blocks_ != 0 && !options_.log_size) return {};
  uint64_t size = options_.log_size.value_or(kDefaultLogSize);
  if (log_ && !log_->is_resizable()) size = std::min(size, TRY(log_->size()));
  const uint64_t least = std::max(kMinLogSize, uint64_t{root_.basic_block_size} * 4);
  if (size < least || size > kMaxLogSize) {
    return fail(Fault::kInvalid, "{}: the log must be from {} MiB to {} GiB", options_.log_path,
                least / kMiB, kMaxLogSize / kGiB);
  }
  log_blocks_ = size / kSectorSize - kLogRingSector;
  return {};
}

Result<RootBlock> StoreFiles::extend() {
  RootBlock next = root_;
  next.epoch += 1;
  next.log_blocks = log_blocks_;
  for (auto& [id, segment] : segments_) {
    TRY(create_if_missing(segment.device, segment.path, Caching::kCached));
    TRY(prepare(id, segment, MemberState::kMember));
    next.segment_blocks[raw(id)] = static_cast<uint32_t>(segment.blocks);
  }
  TRY(extend_log(next.epoch));
  return next;
}

Status StoreFiles::prepare(SegmentId id, const Segment& segment, MemberState member_state) const {
  Label label = label_for(kSegmentMagic, id, root_.epoch + 1);
  label.member_state = raw(member_state);
  TRY(write_label(*segment.device, label));
  const uint64_t size = segment.blocks * root_.basic_block_size;
  return TRY(segment.device->size()) < size ? segment.device->resize(size) : Status();
}

Status StoreFiles::extend_log(uint64_t epoch) {
  TRY(create_if_missing(log_, options_.log_path, Caching::kDirect));
  TRY(write_label(*log_, label_for(kLogMagic, {}, epoch)));
  // The log is filled with zeros, not just allocated, so that a commit never has to wait for the
  // host's filesystem to update its own metadata.
  const uint64_t end = kLogRingSector + log_blocks_;
  const uint64_t present =
      std::min(kLogRingSector + root_.log_blocks, TRY(log_->size()) / kSectorSize);
  // An image would otherwise be resized for each write.
  if (log_->is_remote() && TRY(log_->size()) < end * kSectorSize) {
    TRY(log_->resize(end * kSectorSize));
  }
  SectorBuffer zeros(end > present ? kMiB / kSectorSize : 0);
  for (uint64_t at = present; at < end; at += zeros.count()) {
    TRY(log_->write(at * kSectorSize, zeros.sectors(0, std::min(zeros.count(), end - at))));
  }
  // Also makes durable what a killed process wrote last, before recovery builds on it.
  return log_->flush();
}

Label StoreFiles::label_for(const Magic& magic, SegmentId id, uint64_t epoch) const {
  return {0, magic, kFormatVersion, fingerprint_, raw(id), epoch, raw(MemberState::kMember)};
}

unsigned StoreFiles::count_bad_labels(uint64_t epoch) const {
  unsigned bad = log_ ? sphere::count_bad_labels(*log_, label_for(kLogMagic, {}, epoch)) : 0;
  for (const auto& [id, segment] : segments_) {
    if (epoch == root_.epoch && root_.segment_blocks[raw(id)] == 0) continue;  // Yet to be added.
    bad += sphere::count_bad_labels(*segment.device, label_for(kSegmentMagic, id, epoch));
  }
  return bad;
}

Status StoreFiles::write_labels(uint64_t epoch) {
  for (const auto& [id, segment] : segments_) {
    TRY(write_label(*segment.device, label_for(kSegmentMagic, id, epoch)));
  }
  return write_label(*log_, label_for(kLogMagic, {}, epoch));
}

Status StoreFiles::mark_for_repair(RepairState state) {
  RootSlots slots(bootstrap(), fingerprint_, root_);
  root_.repair = raw(state);
  // No log can reach this position, so analysis rejects whatever log it finds as damaged, until the
  // repair's first checkpoint resets the field.
  if (state == RepairState::kLogLost) {
    const uint64_t first = log_block_of(Lsn{root_.scan_from.value()});
    root_.log_reaches = raw(log_block_start(first + root_.log_blocks + 1));
  }
  TRY(slots.publish(root_));
  root_ = slots.current();
  return {};
}

Status StoreFiles::create_if_missing(std::shared_ptr<Device>& device, const std::string& path,
                                     Caching caching) {
  if (device) return {};
  device = TRY(host_->open(path, Access::kCreate, caching));
  created_.push_back(path);
  return device->lock(Takeover::kNever);
}

void StoreFiles::abandon_new() {
  INVARIANT(root_.epoch == 0);
  if (log_) make_blank(*log_);
  for (auto& [id, segment] : segments_) {
    if (segment.device) make_blank(*segment.device);
  }
  log_.reset();  // An image cannot be removed while it is open.
  segments_.clear();
  for (const std::string& path : created_) host_->remove(path);
}

Result<StoreFiles::Segment> StoreFiles::open_new_segment(const SegmentOptions& wanted,
                                                         bool& created) {
  Segment segment{wanted.path, nullptr};
  segment.device = TRY(open_if_present(*host_, wanted.path, false, Caching::kCached));
  if (const std::shared_ptr<Device>& device = segment.device) {
    if (device->identity() == log_->identity()) return named_twice(log_->name(), wanted.path);
    for (const auto& [id, member] : segments_) {
      if (device->identity() == member.device->identity())
        return named_twice(member.path, wanted.path);
    }
    TRY(device->lock(Takeover::kNever));
    TRY(check_new_segment(*device, wanted.id));
  }
  segment.blocks = TRY(plan_blocks(wanted, segment.device.get(), 0));
  created = !segment.device;
  TRY(create_if_missing(segment.device, wanted.path, Caching::kCached));
  return segment;
}

void StoreFiles::insert(SegmentId id, Segment segment) {
  const std::lock_guard lock(*segments_mutex_);
  segments_.emplace(id, std::move(segment));
}

StoreFiles::Segment StoreFiles::extract(SegmentId id) {
  const std::lock_guard lock(*segments_mutex_);
  return std::move(segments_.extract(id).mapped());
}

StoreFiles::Segments StoreFiles::segments() const {
  const std::lock_guard lock(*segments_mutex_);
  return segments_;
}

void StoreFiles::erase(Segment segment) {
  make_blank(*segment.device);
  // Other threads hold copies from segments() only briefly, to measure space.
  while (segment.device.use_count() > 1) std::this_thread::sleep_for(std::chrono::milliseconds(1));
  const std::string identity = std::exchange(segment.device, nullptr)->identity();
  const auto is_still_there = [&] {
    const auto found = host_->open(segment.path, Access::kRead, Caching::kCached);
    return found && (*found)->identity() == identity;
  };
  if (is_still_there()) host_->remove(segment.path);
}

}  // namespace sphere
