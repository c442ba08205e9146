#include "core/check/sector_check.h"

namespace logstor {
namespace {

constexpr uint64_t kLeavesPerReport = 1024;

}  // namespace

SectorCheck::SectorCheck(Runtime& runtime, const CatalogRecord& catalog, bool verify_data,
                         sphere::Pace& pace, sphere::Findings& findings, sphere::Audit::Add add)
    : runtime_(runtime),
      access_(runtime.store()),
      regime_(runtime.store().zones()),
      directory_(runtime.zones().directory()),
      catalog_(catalog),
      verify_data_(verify_data),
      pace_(pace),
      findings_(findings),
      add_(add) {}

Result<uint64_t> SectorCheck::walk(DifferenceWalk walk, const Owner* owner) {
  uint64_t count = 0;
  while (!walk.done()) {
    const Status walked = walk.advance(access_, kLeavesPerReport, [&](const Mapping& mapping) {
      ++count;
      if (owner != nullptr) check_mapping(*owner, mapping);
      return Status();
    });
    if (owner != nullptr) check_data(*owner);
    has_met_damage_ = has_met_damage_ || !walked;
    TRY(walked);
    TRY(report_progress());
  }
  return count;
}

Status SectorCheck::report_progress() {
  return pace_.report("checking images and files", mapped_, catalog_.live_sectors);
}

void SectorCheck::check_mapping(const Owner& owner, const Mapping& mapping) {
  const Sector sector = mapping.entry.sector();
  const auto place = [&] { return describe(owner, mapping); };
  ++mapped_;
  if (!regime_.blocks().is_allocatable(regime_.geometry().block_of(sector)) ||
      !BlockIo::can_decode(mapping.entry)) {
    return findings_.add_loss("{} is outside the store, or has an unknown encoding", place());
  }
  if (const Status entered = check_entry(mapping); !entered) {
    findings_.add("{} {}", place(), entered.error().message);
  }
  if (offset_of(mapping.block) >= owner.size) findings_.add("{} is past the end", place());
  if (verify_data_) unverified_.push_back(mapping);
  if (unverified_.size() == buffer_.count()) check_data(owner);
}

std::string SectorCheck::describe(const Owner& owner, const Mapping& mapping) const {
  if (findings_.is_full()) return "";  // Naming a file is slow, and there may be millions of these.
  return fmt::format("{}: the block at byte {} ({})", owner.name(), offset_of(mapping.block),
                     regime_.describe(mapping.entry.sector()));
}

Status SectorCheck::check_entry(const Mapping& mapping) {
  const Sector sector = mapping.entry.sector();
  const BasicBlock zone = regime_.geometry().block_of(sector);
  const uint32_t slot = regime_.geometry().slot_of(sector);
  if (zone_ != zone) {
    zone_.reset();
    live_ = TRY(directory_.read(zone)).live;
    inverse_map_ = TRY(directory_.inverse_map_of(access_, zone));
    zone_ = zone;
  }
  if (!live_.contains(slot)) return fail(Fault::kDamaged, "is in a sector that is not live");
  add_(raw(sector), 1);
  if (TRY(directory_.address_in(access_, inverse_map_, slot)) == mapping.block) return {};
  return fail(Fault::kDamaged, "has another address in the inverse map");
}

void SectorCheck::check_data(const Owner& owner) {
  const std::vector<MapEntry> entries = entries_of(unverified_);
  for (const BlockIo::BadBlock& bad : runtime_.blocks().io.read_each(entries, buffer_.all())) {
    findings_.add_loss("{} {}", describe(owner, unverified_[bad.index]),
                       bad.read_error ? bad.read_error->message : "fails its checksum");
  }
  unverified_.clear();
}

Status SectorCheck::check_zones() {
  const sphere::PartitionTable& partitions = runtime_.store().heap().partitions;
  uint64_t zones = 0;
  uint64_t empty = 0;
  uint64_t live = 0;
  TRY(directory_.scan(0, kTreeKeys, [&](BasicBlock zone, const ZoneRecord& record) {
    ++zones;
    live += record.live.size();
    empty += record.live.empty() ? 1U : 0U;
    const Sector start = regime_.geometry().start_of(zone);
    for (uint32_t slot = 0; slot < SectorSet::kCapacity; ++slot) {
      if (record.live.contains(slot)) add_(raw(start + slot), -1);
    }
    const sphere::PartitionId id{record.partition.value()};
    const Result<sphere::PartitionEntry> entry = partitions.read(id);
    if (!entry || entry->block != raw(zone) || regime_of(id) != sphere::Regime::kZone) {
      findings_.add("{}: this zone has no partition", regime_.describe(start));
    }
  }));
  if (zones != TRY(partitions.count(sphere::Regime::kZone))) {
    findings_.add("the zone directory and the partition table hold different zones");
  }
  if (live != catalog_.live_sectors || empty != catalog_.empty_zones) {
    findings_.add("the catalog miscounts the live sectors or the empty zones");
  }
  return {};
}

}  // namespace logstor
