#include "core/check/checker.h"

#include "core/check/namespace_check.h"
#include "core/check/sector_check.h"
#include "core/check/tree_check.h"

namespace logstor {
namespace {

// Each live sector first appears in exactly one version: the one whose parent lacks it. So walking
// each version's difference from its parent meets every sector once, and reads no shared node.
class ImageCheck {
 public:
  ImageCheck(Runtime& runtime, const CatalogRecord& catalog, SectorCheck& sectors,
             sphere::Findings& findings)
      : access_(runtime.store()),
        tree_(runtime.tree(access_)),
        catalog_(catalog),
        sectors_(sectors),
        findings_(findings) {}

  // Returns false if some map could not be walked.
  Result<bool> run() {
    bool all_walked = true;
    VersionId id = kNoVersion;
    while (const std::optional<Version> version = TRY(tree_.next_after(id))) {
      id = version->id;
      const Status checked = sphere::within(version->name(), check_version(*version));
      TRY(sectors_.report_progress());
      // If the maps could be read, the error is in a link between versions, which a repair can
      // rebuild.
      all_walked &=
          sectors_.has_met_damage() ? findings_.expect(checked) : findings_.expect_derived(checked);
    }
    return all_walked;
  }

 private:
  Status check_version(const Version& version) {
    const SectorCheck::Owner owner{[&] { return version.name(); }, version.size};
    const Pid map = version.map.pid();
    const Inheritance inherited = TRY(tree_.inheritance_of(version));
    if (catalog_.reaping == raw(version.id)) {
      TRY(sectors_.walk({map, {inherited.above}, catalog_.reaped_leaves}, &owner));
      return {};
    }
    TRY(sectors_.walk({map, {inherited.below}, 0, inherited.boundary}, &owner));
    TRY(sectors_.walk({map, {inherited.above}, inherited.boundary}, &owner));
    if (TRY(sectors_.walk({map, {}, leaf_of(block_of(version.size)) + 1}, nullptr)) != 0) {
      findings_.add("{}: maps blocks past its end", version.name());
    }
    return check_count(version);
  }

  Status check_count(const Version& version) {
    std::optional<Version> base = TRY(tree_.find(version_id(version.parent)));
    if (base && catalog_.reaping == raw(base->id)) {
      base = TRY(tree_.find(version_id(base->parent)));
    }
    const Pid base_map = base ? base->map.pid() : kNullPid;
    const uint64_t gained = TRY(sectors_.walk({version.map.pid(), {base_map}}, nullptr));
    const uint64_t lost = TRY(sectors_.walk({base_map, {version.map.pid()}}, nullptr));
    if (version.mapped_blocks != (base ? base->mapped_blocks.value() : 0) + gained - lost) {
      findings_.add("{}: miscounts its mapped blocks", version.name());
    }
    return {};
  }

  const SoleAccess access_;
  const VersionTree tree_;
  const CatalogRecord& catalog_;
  SectorCheck& sectors_;
  sphere::Findings& findings_;
};

// Returns false if some map could not be walked. The sectors of that map then look leaked.
Result<bool> check_maps(Runtime& runtime, const CatalogRecord& catalog, SectorCheck& sectors,
                        sphere::Findings& findings) {
  const Result<bool> images_walked = ImageCheck(runtime, catalog, sectors, findings).run();
  TRY(sectors.report_progress());
  findings.expect_derived(images_walked);
  const auto count_blocks = [&](const InodeView& view, const Inode& file) {
    const SectorCheck::Owner owner{[&] { return view.path_of(file.id); },
                                   file.has(kTrimming) ? kMaxImageSize : file.size.value()};
    return sectors.walk({file.tree.pid()}, &owner);
  };
  const bool files_walked =
      TRY(check_namespaces(runtime.store(), catalog.namespaces.pid(),
                           {[&] { return sectors.report_progress(); }, count_blocks}, findings));
  return images_walked.value_or(false) && files_walked;
}

Status audit_sectors(Runtime& runtime, const CatalogRecord& catalog, bool verify_data,
                     sphere::Pace& pace, CheckReport& result) {
  bool is_first = true;
  bool all_walked = false;
  const auto pass = [&](sphere::Audit::Add add) -> Status {
    sphere::Findings repeated;
    sphere::Findings& findings = is_first ? result.findings : repeated;
    SectorCheck sectors(runtime, catalog, verify_data && is_first, pace, findings, add);
    all_walked = TRY(check_maps(runtime, catalog, sectors, findings)) &&
                 findings.expect_derived(sectors.check_zones());
    result.live_sectors = sectors.mapped();
    is_first = false;
    return {};
  };
  return sphere::Audit().run(pass, [&](uint64_t key, int64_t owners) -> Result<bool> {
    const std::string where = runtime.store().zones().describe(Sector{key});
    if (all_walked && owners > 0) result.findings.add("{}: has more than one owner", where);
    if (all_walked && owners < 0) result.findings.add("{}: is live, but no map names it", where);
    return all_walked && !result.findings.is_full();
  });
}

}  // namespace

Result<CheckReport> check(Runtime& runtime, const CheckOptions& options) {
  CheckReport result;
  sphere::Findings& findings = result.findings;
  result.census = TRY(sphere::check_heap(runtime.store().heap(), findings, options.progress));
  findings.expect_derived(
      check_tree(runtime.catalog(), runtime.tree(SoleAccess(runtime.store())), findings));
  const Result<CatalogRecord> catalog = runtime.catalog().read();
  if (!findings.expect(catalog)) return result;
  result.snapshots = catalog->snapshot_count;
  if (const auto top = runtime.namespaces().stat(kObjectsDirectory)) result.namespaces = top->size;
  sphere::Pace pace(options.progress);
  TRY(audit_sectors(runtime, *catalog, options.verify_data, pace, result));
  return result;
}

}  // namespace logstor
