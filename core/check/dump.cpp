#include "core/check/dump.h"

#include "core/blocks/map/forward_map.h"
#include "core/blocks/zone/zone_directory.h"
#include "core/images/tree/version_tree.h"
#include "core/namespaces/btree/btree.h"
#include "core/namespaces/inode/inode.h"

namespace logstor {
namespace {

class Dump {
 public:
  Dump(sphere::Store& store, const PrintLine& print)
      : store_(store), objects_(store.objects()), access_(store), print_(print) {}

  Status run() const {
    TRY(sphere::dump_heap(store_.heap(), print_));
    const Catalog catalog = TRY(Catalog::open(objects_));
    const CatalogRecord record = TRY(catalog.read());
    TRY(print_(fmt::format(
        "catalog disk={} last_snapshot={} snapshots={} clones={} hidden={} doomed={} reaping={} "
        "reaped_leaves={} live_sectors={} empty_zones={}",
        record.disk.value(), record.last_snapshot.value(), record.snapshot_count.value(),
        record.clone_count.value(), record.hidden_count.value(), record.pending_deletion.value(),
        record.reaping.value(), record.reaped_leaves.value(), record.live_sectors.value(),
        record.empty_zones.value())));
    TRY(print_if_error(dump_versions(VersionTree(catalog, access_))));
    TRY(print_if_error(dump_zones(ZoneDirectory(catalog, store_.zones()))));
    return each_item(record.namespaces.pid(), std::bind_front(&Dump::dump_namespace, this));
  }

 private:
  Status print_if_error(const Status& outcome) const {
    return outcome ? outcome : print_("error " + outcome.error().message);
  }

  Status each_item(Pid tree, const std::function<Status(const BTreeItem&)>& dump) const {
    TRY(BTree(objects_, tree).scan(0, UINT64_MAX, [&](const BTreeItem& item) -> Result<bool> {
      TRY(print_if_error(dump(item)));
      return true;
    }));
    return {};
  }

  // Prints the extents of `map` that the map `parent` does not have.
  Status dump_map(Pid map, Pid parent) const {
    Mapping first{};
    uint64_t count = 0;
    const auto flush = [&] {
      if (count == 0) return Status();
      return print_(fmt::format("extent block={} sector={:#x} count={}", raw(first.block),
                                raw(first.entry.sector()), std::exchange(count, 0)));
    };
    const Status walked = DifferenceWalk{
        map, {parent}}.advance(access_, kTreeKeys, [&](const Mapping& next) -> Status {
      if (next.block != first.block + count || next.entry.sector() != first.entry.sector() + count)
        TRY(flush());
      if (count++ == 0) first = next;
      return {};
    });
    TRY(flush());
    return print_if_error(walked);
  }

  Status dump_versions(const VersionTree& tree) const {
    for (VersionId id = kNoVersion;
         const std::optional<Version> version = TRY(tree.next_after(id));) {
      id = version->id;
      TRY(print_(fmt::format(
          "version {} pid={:#x} state={} parent={} first_child={} next_sibling={} size={} "
          "mapped={} map={:#x} image={} flags={}",
          raw(id), raw(version->pid), version->state.value(), version->parent.value(),
          version->first_child.value(), version->next_sibling.value(), version->size.value(),
          version->mapped_blocks.value(), raw(version->map.pid()), version->image.value(),
          version->flags.value())));
      TRY(dump_map(version->map.pid(),
                   tree.map_of(version_id(version->parent)).value_or(kNullPid)));
    }
    return {};
  }

  Status dump_zones(const ZoneDirectory& zones) const {
    Status printed;
    for (std::optional<uint64_t> cursor; cursor != 0U && printed;) {
      cursor =
          TRY(zones.scan(cursor.value_or(0), 1, [&](BasicBlock zone, const ZoneRecord& record) {
            printed = print_(fmt::format("zone {:#x} partition={:#x} live={}", raw(zone),
                                         record.partition.value(), record.live.size()));
          }));
    }
    return printed;
  }

  Status dump_namespace(const BTreeItem& item) const {
    const auto space = TRY(objects_.read<NamespaceRecord>(Pid{item.value}));
    TRY(print_(fmt::format("namespace {} pid={:#x} last_serial={} nodes={}", item.key, item.value,
                           space.last_serial.value(), space.inode_count.value())));
    return each_item(space.inodes.pid(), [&](const BTreeItem& listed) -> Status {
      const InodeId id = inode_at(static_cast<NamespaceId>(item.key), listed.key);
      const Inode inode = TRY(Inode::read(objects_, id, Pid{listed.value}));
      TRY(print_(fmt::format(
          "node {:#x} pid={:#x} parent={:#x} mode={:o} flags={} size={} count={} tree={:#x} "
          "content={:#x}",
          raw(id), listed.value, inode.parent.value(), inode.mode.value(), inode.flags.value(),
          inode.size.value(), inode.count.value(), raw(inode.tree.pid()),
          raw(inode.content.pid()))));
      return inode.has(kMapped) ? dump_map(inode.tree.pid(), kNullPid) : Status();
    });
  }

  sphere::Store& store_;
  const ObjectReader& objects_;
  const SoleAccess access_;
  const PrintLine& print_;
};

}  // namespace

Status dump_log(sphere::Host& host, sphere::StoreOptions store, const PrintLine& print) {
  store.read_only = true;
  const sphere::StoreFiles files = TRY(sphere::StoreFiles::open(host, store, true));
  TRY(sphere::dump_root(files, print));
  return sphere::dump_log(files, print);
}

Status dump_structures(sphere::Host& host, sphere::StoreOptions store, const PrintLine& print) {
  store.read_only = true;
  TRY(sphere::dump_root(TRY(sphere::StoreFiles::open(host, store, true)), print));
  const Result<std::unique_ptr<sphere::Store>> opened = sphere::Store::open(host, store);
  const Status dumped = opened ? Dump(**opened, print).run() : Failure(opened.error());
  return dumped ? dumped : print("error " + dumped.error().message);
}

}  // namespace logstor
