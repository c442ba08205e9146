#include "core/check/repair/repair.h"

#include "core/check/namespace_check.h"
#include "core/check/repair/map_repair.h"
#include "core/check/repair/namespace_repair.h"
#include "core/check/repair/version_repair.h"
#include "core/images/tree/identity.h"
#include "core/images/tree/version_editor.h"
#include "core/namespaces/btree/btree_format.h"

namespace logstor {
namespace {

Status keep_data(Workbench& bench, const VersionPlan& plan, DataBlocks& data) {
  for (const auto& [id, version] : plan.versions) {
    TRY(data.keep_those_of(version.map.pid(), plan.parent_map_of(version)));
  }
  return for_each_surviving_inode(bench, plan.catalog.namespaces.pid(), [&](const Inode& inode) {
    return inode.is_file() ? data.keep_those_of(inode.tree.pid(), kNullPid) : Status();
  });
}

Result<bool> are_namespaces_sound(sphere::Store& store, Pid root, const Progress& progress) {
  sphere::Findings findings;
  sphere::Pace pace(progress);
  TRY(check_namespaces(
      store, root,
      {[&] { return pace.report("checking the namespaces", 0, 0); },
       [](const InodeView& /*view*/, const Inode& file) { return file.count.value(); }},
      findings));
  return findings.count() == 0;
}

// Rebuilding the namespaces takes space for a second set of trees, so undamaged ones are left
// alone.
Status repair_namespaces(Workbench& bench, const Catalog& catalog) {
  const Pid root = TRY(catalog.read()).namespaces.pid();
  if (TRY(are_namespaces_sound(bench.store(), root, bench.repair().progress))) return {};
  const Pid rebuilt = TRY(rebuild_namespaces(bench, root));
  TRY(catalog.modify(*TRY(bench.step()),
                     [&](CatalogRecord& record) { record.namespaces = Reference(rebuilt); }));
  return bench.commit();
}

Status repair_images(Workbench& bench, const Catalog& catalog, const VersionPlan& plan,
                     MapRepair& maps) {
  const VersionTree tree(catalog, bench.token());
  for (const auto& [id, version] : plan.versions) {
    MapRepair::Job job{
        {}, version.size, {version.map.pid(), version.mapped_blocks}, plan.parent_map_of(version)};
    if (!version.is(VersionState::kHidden)) job.path = [name = version.name()] { return name; };
    if (version.parent != 0) {
      const Version parent = TRY(tree.read(version_id(version.parent)));
      job.parent = {parent.map.pid(), parent.mapped_blocks};
    }
    const MapRepair::Repaired repaired = TRY(maps.repair(job));
    const VersionEditor editor(catalog, bench.token(), *TRY(bench.step()));
    TRY(editor.modify(id, [&](VersionRecord& record) {
      record.map = Reference(repaired.root);
      record.mapped_blocks = repaired.mapped_blocks;
      record.size = repaired.size;
      // The contents have changed, so an incremental stream must not accept this version as its
      // base. After a lost log that is assumed, because an outdated map node cannot be detected.
      if (!repaired.has_lost && !bench.repair().lost_log) return;
      record.identity = random_identity();
      record.alias = {};
    }));
  }
  return {};
}

Status repair_file(Workbench& bench, const InodeView& view, const Inode& file, MapRepair& maps) {
  MapRepair::Job job{{}, file.size, {file.tree.pid(), file.count}};
  if (!file.has(kUnlinked)) job.path = [&] { return view.path_of(file.id); };
  const MapRepair::Repaired repaired = TRY(maps.repair(job));
  const uint64_t size = file.has(kTrimming) ? file.size.value() : repaired.size;
  History& history = *TRY(bench.step());
  TRY(history.modify<InodeRecord>(file.pid, [&](InodeRecord& record) {
    record.tree = Reference(repaired.root);
    record.count = repaired.mapped_blocks;
    record.size = size;
  }));
  if (size == file.size || file.has(kUnlinked)) return {};
  return history.modify<NamespaceRecord>(
      TRY(view.space(namespace_of(file.id))).pid,
      [&](NamespaceRecord& space) { space.bytes += size - file.size; });
}

// A new object starts with zeros if its page was not written before the log was lost, and has no
// checksum of its own to show it.
Status report_suspect_content(Workbench& bench, const InodeView& view, const Inode& inode) {
  if (!bench.repair().lost_log || inode.content_size == 0 || inode.has(kUnlinked)) return {};
  std::array<std::byte, sizeof(Reference)> start{};
  TRY(view.read_content(inode, 0, start));
  if (!sphere::is_zero(start)) return {};
  return bench.lose(view.path_of(inode.id), "starts with zeros, which may not be what was written");
}

Status repair_files(Workbench& bench, Pid root, MapRepair& maps) {
  const Edits none;
  const InodeView view = bench.view_of(root, none);
  return for_each_surviving_inode(bench, root, [&](const Inode& inode) {
    return inode.has(kMapped) ? repair_file(bench, view, inode, maps)
                              : report_suspect_content(bench, view, inode);
  });
}

Status repair_core(Workbench& bench, const RepairOptions& options) {
  const VersionPlan plan = TRY(plan_versions(bench, options.disk_size));
  DataBlocks data(bench);
  TRY(keep_data(bench, plan, data));
  const Catalog catalog = TRY(restore_versions(bench, plan));
  TRY(repair_namespaces(bench, catalog));

  // Everything that survives is reachable again, so it is safe to collect garbage. That frees the
  // old inverse maps, and so makes space for the new ones.
  TRY(bench.report("collecting garbage"));
  const Status collected = bench.store().collector().collect_all();
  if (!collected.failed_with(Fault::kNoSpace)) TRY(collected);

  MapRepair maps(bench, catalog, data,
                 options.salvage && (options.verify_data || bench.repair().lost_log));
  TRY(repair_images(bench, catalog, plan, maps));
  TRY(repair_files(bench, TRY(catalog.read()).namespaces.pid(), maps));
  return bench.commit();
}

}  // namespace

Result<uint64_t> space_lacking_for_repair(sphere::Store& store, Pid namespaces,
                                          const Progress& progress) {
  sphere::Heap& heap = store.heap();
  uint64_t needed = 0;
  for (const sphere::PartitionId id : TRY(heap.object_partitions())) {
    TRY(report(progress, "measuring the namespaces", 0, 0));
    for (const sphere::IndirectoryEntry& entry : TRY(heap.objects.indirectory(id))) {
      // An import fills the nodes of its trees, and a repair may leave them half empty.
      if (entry.size == sizeof(BTreeNode)) needed += 2 * sphere::footprint(sizeof(BTreeNode));
    }
  }
  const uint64_t available = heap.reservations().available(AllocationPriority::kFreeing);
  return needed <= available || TRY(are_namespaces_sound(store, namespaces, progress))
             ? 0
             : needed - available;
}

Status repair(sphere::Host& host, const sphere::StoreOptions& store, const RepairOptions& options,
              DamageList& losses) {
  sphere::Repair job{options.salvage, options.progress};
  if (options.on_note) job.on_note = options.on_note;
  job.on_lost_log = [&](const std::string& what, std::string_view why) {
    losses.add(
        {".", std::nullopt, fmt::format("{} is gone, or kept only in part, as {}", what, why)});
  };
  const std::unique_ptr<sphere::Store> opened =
      TRY(sphere::Store::open_to_repair(host, store, job));
  Workbench bench(*opened, job, losses);
  Status repaired = repair_core(bench, options);
  if (repaired.failed_with(Fault::kNoSpace)) {
    repaired.error().message =
        "the repair needs more space; raise max_size or make room on the host, and run it again";
  }
  TRY(repaired);
  TRY(opened->end_repair(options.progress));
  return opened->close();
}

}  // namespace logstor
