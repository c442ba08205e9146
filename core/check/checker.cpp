#include "core/check/checker.h"

#include "core/check/tree_check.h"
#include "core/map/forward_map.h"
#include "store/base/checksum.h"

namespace logstor {
namespace {

constexpr uint64_t kLeavesPerReport = 1024;

std::string name_of(const Version& version) {
  if (version.is(VersionState::kHead)) return "disk.img";
  return fmt::format("{} {}", version.is(VersionState::kSnapshot) ? "snapshot" : "hidden version",
                     raw(version.id));
}

// Each live sector first appears in exactly one version: the one whose parent lacks it. So walking
// each version's difference from its parent meets every sector once, and reads no shared node.
class MapCheck {
 public:
  MapCheck(Engine& engine, const CheckOptions& options, CheckReport& report)
      : engine_(engine),
        regime_(engine.store().zones()),
        directory_(engine.zones().directory()),
        options_(options),
        report_(report),
        findings_(report.findings) {}

  Status run() {
    catalog_ = TRY(engine_.catalog().read());
    report_.snapshots = catalog_.snapshot_count;
    bool all_walked = true;
    VersionId id = kNoVersion;
    while (const std::optional<Version> version = TRY(engine_.tree().next_after(id))) {
      id = version->id;
      const Status checked = sphere::within(name_of(*version), check_version(*version));
      TRY(stopped_);
      all_walked &= findings_.expect(checked);
    }
    // A map that could not be read would make all its sectors look leaked.
    return all_walked ? check_zones() : Status();
  }

  const Status& stopped() const { return stopped_; }

 private:
  Result<uint64_t> walk(DifferenceWalk walk, const Version* owner) {
    uint64_t count = 0;
    while (!walk.done()) {
      TRY(walk.advance(engine_.store().objects(), kLeavesPerReport, [&](const Mapping& mapping) {
        ++count;
        return owner != nullptr ? check_mapping(*owner, mapping) : Status();
      }));
      stopped_ =
          report(options_.progress, "checking maps", report_.live_sectors, catalog_.live_sectors);
      TRY(stopped_);
    }
    return count;
  }

  Status check_version(const Version& version) {
    const Pid map = version.map.pid();
    const Inheritance inherited = TRY(engine_.tree().inheritance_of(version));
    if (catalog_.reaping == raw(version.id)) {
      TRY(walk({map, {inherited.above}, catalog_.reaped_leaves}, &version));
      return {};
    }
    TRY(walk({map, {inherited.below}, 0, inherited.boundary}, &version));
    TRY(walk({map, {inherited.above}, inherited.boundary}, &version));
    if (TRY(walk({map, {}, leaf_of(block_of(version.size)) + 1}, nullptr)) != 0) {
      findings_.add("{}: maps blocks past its end", name_of(version));
    }
    return check_count(version);
  }

  Status check_count(const Version& version) {
    std::optional<Version> base = TRY(engine_.tree().find(version_id(version.parent)));
    if (base && catalog_.reaping == raw(base->id)) {
      base = TRY(engine_.tree().find(version_id(base->parent)));
    }
    const Pid base_map = base ? base->map.pid() : kNullPid;
    const uint64_t gained = TRY(walk({version.map.pid(), {base_map}}, nullptr));
    const uint64_t lost = TRY(walk({base_map, {version.map.pid()}}, nullptr));
    if (version.mapped_blocks != (base ? base->mapped_blocks.value() : 0) + gained - lost) {
      findings_.add("{}: miscounts its mapped blocks", name_of(version));
    }
    return {};
  }

  Status check_mapping(const Version& version, const Mapping& mapping) {
    const Sector sector = mapping.entry.sector();
    const BasicBlock zone = regime_.geometry().block_of(sector);
    const uint32_t slot = regime_.geometry().slot_of(sector);
    const auto complain = [&](std::string_view problem) {
      findings_.add("{}: the block at byte {} ({}) {}", name_of(version), offset_of(mapping.block),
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
    if (offset_of(mapping.block) >= version.size) return complain("is past the image's end");
    if (!options_.verify_data) return {};
    sphere::SectorBytes data;
    if (const Status read = regime_.read(sector, data); !read)
      return complain(read.error().message);
    return sphere::crc32c(data) == mapping.entry.checksum ? Status()
                                                          : complain("fails its checksum");
  }

  Status check_zones() {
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
    if (live != catalog_.live_sectors || empty != catalog_.empty_zones) {
      findings_.add("the catalog miscounts the live sectors or the empty zones");
    }
    return {};
  }

  Engine& engine_;
  const sphere::ZoneRegime& regime_;
  const ZoneDirectory& directory_;
  const CheckOptions& options_;
  CheckReport& report_;
  sphere::Findings& findings_;
  CatalogRecord catalog_{};
  Status stopped_;
  absl::flat_hash_map<BasicBlock, SectorSet> seen_;
};

}  // namespace

Result<CheckReport> check(Engine& engine, const CheckOptions& options) {
  CheckReport result;
  TRY(report(options.progress, "checking objects", 0, 0));
  result.census = sphere::check_heap(engine.store().heap(), result.findings);
  result.findings.expect(check_tree(engine.catalog(), engine.tree(), result.findings));
  MapCheck maps(engine, options, result);
  const Status checked = maps.run();
  TRY(maps.stopped());
  result.findings.expect(checked);
  return result;
}

}  // namespace logstor
