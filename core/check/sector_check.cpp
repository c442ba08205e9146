#include "core/check/sector_check.h"

#include "store/base/checksum.h"

namespace logstor {
namespace {

constexpr uint64_t kLeavesPerReport = 1024;

}  // namespace

SectorCheck::SectorCheck(Engine& engine, const CheckOptions& options, CheckReport& report,
                         uint64_t live_sectors)
    : engine_(engine),
      regime_(engine.store().zones()),
      directory_(engine.zones().directory()),
      options_(options),
      report_(report),
      findings_(report.findings),
      live_sectors_(live_sectors) {}

Result<uint64_t> SectorCheck::walk(DifferenceWalk walk, const Owner* owner) {
  uint64_t count = 0;
  while (!walk.done()) {
    TRY(walk.advance(engine_.store().objects(), kLeavesPerReport, [&](const Mapping& mapping) {
      ++count;
      return owner != nullptr ? check_mapping(*owner, mapping) : Status();
    }));
    TRY(report_progress());
  }
  return count;
}

Status SectorCheck::report_progress() {
  if (stopped_)
    stopped_ =
        report(options_.progress, "checking images and files", report_.live_sectors, live_sectors_);
  return stopped_;
}

Status SectorCheck::check_mapping(const Owner& owner, const Mapping& mapping) {
  const Sector sector = mapping.entry.sector();
  const BasicBlock zone = regime_.geometry().block_of(sector);
  const uint32_t slot = regime_.geometry().slot_of(sector);
  const auto complain = [&](std::string_view problem) {
    findings_.add("{}: the block at byte {} ({}) {}", owner.name, offset_of(mapping.block),
                  regime_.describe(sector), problem);
    return Status();
  };
  if (!regime_.blocks().is_allocatable(zone) || !TRY(directory_.read(zone)).live.contains(slot)) {
    return complain("is in a sector that is not live");
  }
  SectorSet& seen = seen_[zone];
  if (seen.contains(slot)) return complain("is in a sector that has another owner");
  seen.insert(slot);
  ++report_.live_sectors;
  if (TRY(directory_.address_of(sector)) != mapping.block) {
    return complain("has another address in the inverse map");
  }
  if (offset_of(mapping.block) >= owner.size) return complain("is past the end");
  if (!options_.verify_data) return {};
  sphere::SectorBytes data;
  if (const Status read = regime_.read(sector, data); !read) return complain(read.error().message);
  return sphere::crc32c(data) == mapping.entry.checksum ? Status() : complain("fails its checksum");
}

Status SectorCheck::check_zones(const CatalogRecord& catalog) {
  const sphere::PartitionTable& partitions = engine_.store().heap().partitions;
  uint64_t zones = 0;
  uint64_t empty = 0;
  uint64_t live = 0;
  TRY(directory_.scan(0, kTreeKeys, [&](BasicBlock zone, const ZoneRecord& record) {
    ++zones;
    live += record.live.size();
    empty += record.live.empty() ? 1U : 0U;
    const auto where = [&] { return regime_.describe(regime_.geometry().start_of(zone)); };
    if (const uint32_t leaked = (record.live - seen_[zone]).size(); leaked != 0) {
      findings_.add("{}: this zone has {} live sectors that no map names", where(), leaked);
    }
    const sphere::PartitionId id{record.partition.value()};
    const Result<sphere::PartitionEntry> entry = partitions.read(id);
    if (!entry || entry->block != raw(zone) || regime_of(id) != sphere::Regime::kZone) {
      findings_.add("{}: this zone has no partition", where());
    }
  }));
  if (zones != TRY(partitions.count(sphere::Regime::kZone))) {
    findings_.add("the zone directory and the partition table hold different zones");
  }
  if (live != catalog.live_sectors || empty != catalog.empty_zones) {
    findings_.add("the catalog miscounts the live sectors or the empty zones");
  }
  return {};
}

}  // namespace logstor
