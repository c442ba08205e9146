#include "store/segment/root_block.h"

#include <algorithm>
#include <cctype>

#include "store/base/checksum.h"
#include "store/base/sector_buffer.h"
#include "store/config/options.h"
#include "store/log/log_format.h"

namespace sphere {
namespace {

uint64_t slot_offset(uint64_t generation) {
  return (kFirstRootSector + generation % 2) * kSectorSize;
}

bool is_plausible(const RootBlock& root) {
  return root.generation < kMaxRootCount && root.epoch < kMaxRootCount &&
         root.log_reaches < kMaxRootCount && root.scan_from >= raw(kFirstLsn) &&
         root.scan_epoch <= root.epoch && root.repair <= raw(RepairState::kLogLost) &&
         Geometry::allows(root.basic_block_size) && root.segment_blocks[0] != 0 &&
         root.log_blocks >= kMinLogSize / kSectorSize / 2 &&
         root.log_blocks <= kMaxLogSize / kSectorSize && root.scan_from <= root.redo_from &&
         root.redo_from <= root.log_reaches &&
         std::ranges::all_of(root.segment_blocks,
                             [](uint32_t blocks) { return blocks <= kMaxBlocksPerSegment; });
}

Status check_features(const RootBlock& root, std::span<const Feature> known, const Device& device) {
  const uint64_t unknown = root.required_features & ~feature_mask(known);
  if (unknown == 0) return {};
  const auto bit = static_cast<size_t>(std::countr_zero(unknown));
  const auto& name = root.feature_names[bit];
  const auto* end = std::ranges::find_if(name, [](unsigned char c) { return !std::isprint(c); });
  return fail(Fault::kUnsupported,
              "{}: needs the feature \"{}\" (bit {}), which this version lacks; use a newer one",
              device.name(), std::string(name.data(), end), bit);
}

}  // namespace

void RootBlock::require(const Feature& feature) {
  auto& name = feature_names.at(feature.bit);
  INVARIANT(feature.name.size() <= name.size());
  required_features |= feature.mask();
  name = {};
  std::ranges::copy(feature.name, name.begin());
}

RootSlots::RootSlots(Device& bootstrap, const Fingerprint& fingerprint, const RootBlock& root)
    : device_(&bootstrap),
      fingerprint_(fingerprint),
      salt_(salt_for(fingerprint, ChecksumDomain::kRoot)),
      root_(root) {}

Result<RootSlots> RootSlots::read(Device& bootstrap, const Fingerprint& fingerprint,
                                  std::span<const Feature> known) {
  std::optional<RootBlock> newest;
  Status unreadable;
  for (const uint64_t slot : {0U, 1U}) {
    SectorBytes sector{};
    if (Status read = bootstrap.read(slot_offset(slot), sector); !read) {
      unreadable = std::move(read);
    } else if (has_valid_checksum(sector, salt_for(fingerprint, ChecksumDomain::kRoot))) {
      const auto root = load<RootBlock>(sector);
      if (!newest || root.generation > newest->generation) newest = root;
    }
  }
  if (!newest) TRY(unreadable);
  if (newest) TRY(check_features(*newest, known, bootstrap));
  if (!newest || !is_plausible(*newest)) {
    return fail(Fault::kDamaged,
                "{}: has no valid root block; it is damaged, or its creation was interrupted",
                bootstrap.name());
  }
  return RootSlots(bootstrap, fingerprint, *newest);
}

unsigned RootSlots::count_bad_slots() const {
  unsigned bad = 0;
  for (const uint64_t slot : {0U, 1U}) {
    SectorBytes sector{};
    const bool good = device_->read(slot_offset(slot), sector) &&
                      has_valid_checksum(sector, salt_) &&
                      load<RootBlock>(sector).generation + 1 >= root_.generation;
    bad += good ? 0 : 1;
  }
  return bad;
}

Status RootSlots::publish(const RootBlock& root) {
  const uint64_t generation = root_.generation;
  root_ = root;
  for (const uint64_t next : {generation + 1, generation + 2}) {
    root_.generation = next;
    SectorBytes sector{};
    save(root_, sector);
    write_checksum(sector, salt_);
    TRY(device_->write_durably(slot_offset(next), sector));
  }
  return {};
}

}  // namespace sphere
