#include "core/check/sector_check.h"

#include "store/base/checksum.h"

namespace logstor {
namespace {

constexpr uint64_t kLeavesPerReport = 1024;

}  // namespace

SectorCheck::SectorCheck(Engine& engine, const CatalogRecord& catalog, bool verify_data,
                         sphere::Pace& pace, sphere::Findings& findings, sphere::Audit::Add add)
    : engine_(engine),
      regime_(engine.store().zones()),
      directory_(engine.zones().directory()),
      catalog_(catalog),
      verify_data_(verify_data),
      pace_(pace),
      findings_(findings),
      add_(add) {}

Result<uint64_t> SectorCheck::walk(DifferenceWalk walk, const Owner* owner) {
  uint64_t count = 0;
  while (!walk.done()) {
    const Status walked =
        walk.advance(engine_.store().objects(), kLeavesPerReport, [&](const Mapping& mapping) {
          ++count;
          if (owner != nullptr) check_mapping(*owner, mapping);
          return Status();
        });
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
  const auto place = [&] {
    // Naming a file is slow, and there may be millions of these.
    return findings_.is_full() ? ""
                               : fmt::format("{}: the block at byte {} ({})", owner.name(),
                                             offset_of(mapping.block), regime_.describe(sector));
  };
  ++mapped_;
  if (!regime_.blocks().is_allocatable(regime_.geometry().block_of(sector)) ||
      mapping.entry.encoding != 0) {
    return findings_.add_loss("{} is outside the store, or has an unknown encoding", place());
  }
  if (const Status entered = check_entry(mapping); !entered) {
    findings_.add("{} {}", place(), entered.error().message);
  }
  if (offset_of(mapping.block) >= owner.size) findings_.add("{} is past the end", place());
  if (const Status data = verify_data_ ? check_data(mapping.entry) : Status(); !data) {
    findings_.add_loss("{} {}", place(), data.error().message);
  }
}

Status SectorCheck::check_entry(const Mapping& mapping) {
  const Sector sector = mapping.entry.sector();
  const BasicBlock zone = regime_.geometry().block_of(sector);
  const uint32_t slot = regime_.geometry().slot_of(sector);
  if (zone_ != zone) {
    zone_.reset();
    live_ = TRY(directory_.read(zone)).live;
    inverse_map_ = TRY(directory_.inverse_map_of(zone));
    zone_ = zone;
  }
  if (!live_.contains(slot)) return fail(Fault::kDamaged, "is in a sector that is not live");
  add_(raw(sector), 1);
  if (TRY(directory_.address_in(inverse_map_, slot)) == mapping.block) return {};
  return fail(Fault::kDamaged, "has another address in the inverse map");
}

Status SectorCheck::check_data(const MapEntry& entry) {
  if (sphere::crc32c(TRY(read_ahead(entry.sector()))) == entry.checksum) return {};
  return fail(Fault::kDamaged, "fails its checksum");
}

// Ceph has no cache that would. The window doubles for as long as sectors follow each other.
Result<Bytes> SectorCheck::read_ahead(Sector sector) {
  const uint64_t distance = raw(sector) - raw(window_start_);
  if (distance < window_size_) return Bytes(window_.sectors(distance));
  const sphere::Geometry& geometry = regime_.geometry();
  const uint64_t most =
      std::min<uint64_t>(window_.count(), geometry.sectors_per_block() - geometry.slot_of(sector));
  uint64_t count = distance == window_size_ ? std::clamp<uint64_t>(2 * window_size_, 1, most) : 1;
  window_start_ = sector;
  window_size_ = 0;
  // A neighbour that cannot be read is no fault of this sector's.
  if (count == 1 || !regime_.read(sector, window_.sectors(0, count))) {
    count = 1;
    TRY(regime_.read(sector, window_.sectors(0)));
  }
  window_size_ = count;
  return Bytes(window_.sectors(0));
}

Status SectorCheck::check_zones() {
  const sphere::PartitionTable& partitions = engine_.store().heap().partitions;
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
