// The methods of StoreFiles that verify that the files belong to the same store, and to the same
// moment. They write nothing.
#include "store/segment/blank.h"
#include "store/segment/stamp.h"
#include "store/segment/store_files.h"

namespace sphere {
namespace {

Failure missing(const std::string& path, std::string_view role) {
  return fail(Fault::kNotFound, "{}: {} is missing; put the file back or correct its path", path,
              role);
}

Failure older_copy(const std::string& older, const std::string& newer) {
  return fail(Fault::kInvalid, "{}: is an older copy than {}; use files from the same moment",
              older, newer);
}

std::string role_of(const Magic& magic, uint32_t segment) {
  return magic == kLogMagic ? "the log" : fmt::format("segment {}", segment);
}

Result<Label> require_label(Device& device, const Magic& magic, SegmentId id) {
  const std::string role = role_of(magic, raw(id));
  const std::optional<Label> label = TRY(read_label(device));
  if (!label) {
    return fail(
        Fault::kInvalid,
        "{}: should be {} but is no part of a store, or has lost both labels; check its path",
        device.name(), role);
  }
  if (label->version != kFormatVersion) {
    return fail(Fault::kUnsupported, "{}: has format version {}, and this program reads {}",
                device.name(), label->version.value(), kFormatVersion);
  }
  if (label->magic != magic || label->segment != raw(id)) {
    return fail(Fault::kInvalid, "{}: should be {} but is {}; check for swapped or copied files",
                device.name(), role, role_of(label->magic, label->segment));
  }
  return *label;
}

}  // namespace

Status StoreFiles::read_root() {
  const Segment& first = segments_.at(SegmentId{0});
  if (!first.device) return missing(first.path, "segment 0");
  const Label label = TRY(require_label(*first.device, kSegmentMagic, SegmentId{0}));
  fingerprint_ = label.fingerprint;
  newest_epoch_ = label.epoch;
  const RootSlots slots =
      TRY(RootSlots::read(*first.device, fingerprint_, options_.known_features));
  root_ = slots.current();
  bad_headers_ = slots.count_bad_slots();
  return {};
}

Status StoreFiles::check_member(Device& device, const Magic& magic, SegmentId id,
                                uint64_t size) const {
  const Label label = TRY(require_label(device, magic, id));
  const std::string& first = segments_.at(SegmentId{0}).path;
  if (label.fingerprint != fingerprint_) {
    return fail(Fault::kInvalid, "{}: belongs to another store than {}; check both paths",
                device.name(), first);
  }
  // A new epoch reaches segment 0's label first, then the other labels, and the root last.
  if (label.epoch < root_.epoch || label.epoch > newest_epoch_) {
    const bool older = label.epoch < root_.epoch;
    return older ? older_copy(device.name(), first) : older_copy(first, device.name());
  }
  if (const uint64_t found = TRY(device.size()); found < size) {
    return fail(Fault::kDamaged, "{}: is cut short, with {} of {} bytes; restore the whole file",
                device.name(), found, size);
  }
  return {};
}

Status StoreFiles::check_log(bool salvaging) {
  const uint64_t size = (kLogRingSector + root_.log_blocks) * kSectorSize;
  Status whole = log_ ? check_member(*log_, kLogMagic, SegmentId{0}, size)
                      : missing(options_.log_path, "the log");
  if (whole) return {};
  is_log_whole_ = false;
  // A salvage overwrites the log, so it accepts only a file that is missing, cut short, or
  // unlabelled and either blank or of the log's size. Anything else may be another file under a
  // wrong path.
  bool is_own = !log_ || whole.failed_with(Fault::kDamaged);
  if (!is_own && !TRY(read_label(*log_))) {
    is_own = TRY(is_blank(*log_)) || (log_->is_file() && TRY(log_->size()) == size);
  }
  if (!is_own) return whole;
  if (salvaging) return {};
  whole.error().message += ", or else salvage the store";
  return whole;
}

Status StoreFiles::check_stamps(bool salvaging) {
  std::vector<std::pair<Device*, uint32_t>> marks;
  if (is_log_whole_) marks.emplace_back(log_.get(), 0);
  for (const auto& [id, segment] : segments_) {
    if (id != SegmentId{0} && root_.segment_blocks[raw(id)] != 0) {
      marks.emplace_back(segment.device.get(), root_.stamp_marks[raw(id)]);
    }
  }
  const std::string& first = segments_.at(SegmentId{0}).path;
  for (const auto& [device, mark] : marks) {
    const FileAge age = TRY(age_of(*device, fingerprint_, root_, mark));
    if (age == FileAge::kCurrent) continue;
    const bool older = age == FileAge::kOlderThanRoot;
    outdated_file_ = older ? device->name() : first;
    if (salvaging) continue;
    Failure refusal = older_copy(*outdated_file_, older ? first : device->name());
    refusal.value().message += ", or else salvage the store";
    return refusal;
  }
  // The next root block must be newer than every stamp.
  for (const auto& [device, mark] : marks) {
    if (!outdated_file_) break;
    root_.generation =
        std::max<uint64_t>(root_.generation, stamped_generation(*device, fingerprint_));
  }
  root_.stamp_marks = {};  // From here on, the new epoch in the labels shows an older copy.
  return {};
}

bool StoreFiles::is_own_segment(const std::optional<Label>& label) const {
  return label && label->fingerprint == fingerprint_ && label->magic == kSegmentMagic;
}

Status StoreFiles::check_new_segment(Device& device, SegmentId id) const {
  const std::optional<Label> label = TRY(read_label(device));
  if (is_own_segment(label)) {
    if (label->member_state != raw(MemberState::kMember)) return {};
    // A crash during an open that was adding this segment leaves a member's label, with an epoch
    // that reached segment 0's label but not the root block.
    if (label->segment == raw(id) && label->epoch > root_.epoch && label->epoch == newest_epoch_) {
      return {};
    }
  }
  if (label) {
    return fail(Fault::kExists, "{}: is already {} of a store; choose another path", device.name(),
                role_of(label->magic, label->segment));
  }
  if (TRY(is_blank(device))) return {};
  return fail(Fault::kExists, "{}: holds data; choose another path, or {}", device.name(),
              device.is_file() ? "remove the file" : "zero the first MiB of the device");
}

Result<bool> StoreFiles::was_removed(Device& device, SegmentId id) const {
  const std::optional<Label> label = TRY(read_label(device));
  return is_own_segment(label) && label->segment == raw(id) &&
         label->member_state == raw(MemberState::kEmptied);
}

Status StoreFiles::check_segments() {
  for (size_t number = 0; number < kMaxSegments; ++number) {
    const auto id = static_cast<SegmentId>(number);
    const uint64_t size = uint64_t{root_.segment_blocks[number]} * root_.basic_block_size;
    const auto it = segments_.find(id);
    if (it == segments_.end()) {
      if (size == 0) continue;
      return fail(Fault::kInvalid, "{}: the store has a segment {} that is not listed; add it back",
                  segments_.at(SegmentId{0}).path, number);
    }
    Device* device = it->second.device.get();
    if (size != 0) {
      if (device == nullptr) return missing(it->second.path, fmt::format("segment {}", number));
      TRY(check_member(*device, kSegmentMagic, id, size));
    } else if (device != nullptr && TRY(was_removed(*device, id))) {
      removed_.insert(segments_.extract(it));
    } else if (device != nullptr) {
      TRY(check_new_segment(*device, id));
    }
  }
  return {};
}

}  // namespace sphere
