#include "core/check/checker.h"

#include "core/check/namespace_check.h"
#include "core/check/tree_check.h"

namespace logstor {
namespace {

std::string name_of(const Version& version) {
  if (version.is(VersionState::kHead)) return "disk.img";
  return fmt::format("{} {}", version.is(VersionState::kSnapshot) ? "snapshot" : "hidden version",
                     raw(version.id));
}

// Each live sector first appears in exactly one version: the one whose parent lacks it. So walking
// each version's difference from its parent meets every sector once, and reads no shared node.
class ImageCheck {
 public:
  ImageCheck(Engine& engine, const CatalogRecord& catalog, SectorCheck& sectors,
             sphere::Findings& findings)
      : engine_(engine), catalog_(catalog), sectors_(sectors), findings_(findings) {}

  // False if it could not walk every map.
  Result<bool> run() {
    bool all_walked = true;
    VersionId id = kNoVersion;
    while (const std::optional<Version> version = TRY(engine_.tree().next_after(id))) {
      id = version->id;
      const Status checked = sphere::within(name_of(*version), check_version(*version));
      TRY(sectors_.stopped());
      all_walked &= findings_.expect(checked);
    }
    return all_walked;
  }

 private:
  Status check_version(const Version& version) {
    const SectorCheck::Owner owner{name_of(version), version.size};
    const Pid map = version.map.pid();
    const Inheritance inherited = TRY(engine_.tree().inheritance_of(version));
    if (catalog_.reaping == raw(version.id)) {
      TRY(sectors_.walk({map, {inherited.above}, catalog_.reaped_leaves}, &owner));
      return {};
    }
    TRY(sectors_.walk({map, {inherited.below}, 0, inherited.boundary}, &owner));
    TRY(sectors_.walk({map, {inherited.above}, inherited.boundary}, &owner));
    if (TRY(sectors_.walk({map, {}, leaf_of(block_of(version.size)) + 1}, nullptr)) != 0) {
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
    const uint64_t gained = TRY(sectors_.walk({version.map.pid(), {base_map}}, nullptr));
    const uint64_t lost = TRY(sectors_.walk({base_map, {version.map.pid()}}, nullptr));
    if (version.mapped_blocks != (base ? base->mapped_blocks.value() : 0) + gained - lost) {
      findings_.add("{}: miscounts its mapped blocks", name_of(version));
    }
    return {};
  }

  Engine& engine_;
  const CatalogRecord& catalog_;
  SectorCheck& sectors_;
  sphere::Findings& findings_;
};

}  // namespace

Result<CheckReport> check(Engine& engine, const CheckOptions& options) {
  CheckReport result;
  sphere::Findings& findings = result.findings;
  TRY(report(options.progress, "checking objects", 0, 0));
  result.census = sphere::check_heap(engine.store().heap(), findings);
  findings.expect(check_tree(engine.catalog(), engine.tree(), findings));
  const Result<CatalogRecord> catalog = engine.catalog().read();
  if (!findings.expect(catalog)) return result;
  result.snapshots = catalog->snapshot_count;

  SectorCheck sectors(engine, options, result, catalog->live_sectors);
  const Result<bool> images_walked = ImageCheck(engine, *catalog, sectors, findings).run();
  TRY(sectors.stopped());
  findings.expect(images_walked);
  const bool files_walked =
      TRY(check_namespaces(engine.context(), catalog->namespaces.pid(), sectors, result));
  // A map that could not be read would make all its sectors look leaked.
  if (images_walked.value_or(false) && files_walked) findings.expect(sectors.check_zones(*catalog));
  return result;
}

}  // namespace logstor
