#include "core/namespaces/import/import.h"

#include <unistd.h>

#include "core/namespaces/btree/btree_editor.h"
#include "core/namespaces/import/source.h"
#include "core/runtime/runtime.h"
#include "store/bulk/bulk_load.h"

namespace logstor {
namespace {

Status check_target(const NodeView& view, const std::string& name) {
  const std::optional<Entry> old = TRY(view.find(TRY(view.node(kObjectsFolder)), name));
  if (!old || old->node.size == 0) return {};
  return fail(Fault::kExists,
              "namespace {} is not empty; remove what is in it, or choose another name",
              printable(name));
}

// Gives each name that shares a hash a key of its own.
Status spread_keys(std::vector<BTreeItem>& entries) {
  std::ranges::sort(entries);
  for (size_t i = 1; i < entries.size(); ++i) {
    if (entries[i].key > entries[i - 1].key) continue;
    entries[i].key = entries[i - 1].key + 1;
    if (entries[i].key % kKeysPerHash == 0) return too_many_alike();
  }
  return {};
}

// As with `cp -a`, only root gives files away. Anyone else could never remove them again.
class Importer {
 public:
  void claim(Node& node) const {
    if (user_ == 0) return;
    const bool keeps_group = node.group == group_ || ::group_member(node.group) != 0;
    if (node.is_file() && (node.user != user_ || !keeps_group)) node.mode &= ~kSetIdBits;
    node.user = user_;
    if (!keeps_group) node.group = group_;
  }

 private:
  static constexpr uint32_t kSetIdBits = S_ISUID | S_ISGID;

  const uid_t user_ = ::geteuid();
  const gid_t group_ = ::getegid();
};

class Import {
 public:
  Import(Engine& engine, const Progress& progress, uint64_t total)
      : store_(engine.store()),
        nodes_(engine.nodes()),
        chores_(engine.tidier().chores()),
        progress_(progress),
        total_(total),
        load_(store_.heap(), store_.pages()) {}

  Result<NamespaceInfo> run(const Source& top, const std::string& name) {
    nameless_ = TRY(add_unlinked([](Change& change) { return change.add_namespace({S_IFDIR}); }));
    space_ = namespace_of(Chores::held_by(nameless_));
    TRY(add(top, name, kObjectsFolder));
    TRY(add_large_files());
    record_.nodes = Reference(TRY(build_btree(Values::kReferences, table_, create_piece_)));
    record_.untidy =
        Reference(TRY(build_btree(Values::kNumbers, {&kUntidyAnchor, 1}, create_piece_)));
    record_.last_serial = table_.size();
    TRY(load_.finish());
    TRY(report_progress());
    TRY(publish(name));
    return NamespaceInfo{name, record_.objects, record_.bytes};
  }

 private:
  struct LargeFile {
    Node node;
    std::unique_ptr<NodeFile> blocks;
  };

  Status report_progress() const { return report(progress_, "importing", table_.size(), total_); }

  Result<NodeId> add(const Source& source, const std::string& name, NodeId parent) {
    TRY(report_progress());
    table_.push_back({table_.size() + 1, 0});
    const struct stat& info = source.info();
    Node node{};
    node.id = node_at(space_, table_.size());
    node.name = name;
    node.parent = raw(parent);
    node.mode = info.st_mode;
    node.user = info.st_uid;
    node.group = info.st_gid;
    importer_.claim(node);
    node.accessed = stored_time(time_of(info.st_atim));
    node.modified = stored_time(time_of(info.st_mtim));
    node.changed = stored_time(started_);
    const std::string xattrs =
        TRY(sphere::within(printable(source.path()), encode_xattrs(TRY(source.user_xattrs()))));
    TRY(add_scalar(xattrs, node.xattrs, node.xattrs_size));

    if (node.is_file() && source.size() > kMaxContentSize) {
      node.size = source.size();
      std::unique_ptr<NodeFile> blocks = TRY(copy_blocks(source));
      large_files_.push_back({node, std::move(blocks)});
      return node.id;
    }
    if (node.is_folder()) {
      TRY(add_children(source, node));
    } else {
      TRY(add_scalar(TRY(source.content()), node.content, node.content_size));
      node.size = node.content_size;
    }
    TRY(write(node));
    return node.id;
  }

  Status add_children(const Source& source, Node& folder) {
    std::vector<BTreeItem> entries;
    for (const Source::Child& child : TRY(source.children())) {
      const Source below = TRY(source.open(child));
      TRY(sphere::within(printable(below.path()), check_name(child.name)));
      const NodeId id = TRY(add(below, child.name, folder.id));
      entries.push_back({first_key_of(child.name), raw(id)});
      if (S_ISDIR(below.info().st_mode)) folder.count += 1;
    }
    TRY(spread_keys(entries));
    folder.size = entries.size();
    folder.tree = Reference(TRY(build_btree(Values::kNumbers, entries, create_piece_)));
    return {};
  }

  Status add_scalar(const std::string& bytes, Reference& place, Le32& size) {
    size = static_cast<uint32_t>(bytes.size());
    if (bytes.empty()) return {};
    place =
        Reference(TRY(load_.create(sphere::Layout::scalar(bytes.size()), bytes_of_text(bytes))));
    return {};
  }

  Status write(const Node& node) {
    count_node(record_, node, 1);
    table_[serial_of(node.id) - 1].value =
        raw(TRY(create_piece_(node_shape(node.name.size()), node.encode())));
    return {};
  }

  Result<Hold> add_unlinked(absl::FunctionRef<Result<NodeEdit*>(Change&)> draft) {
    Hold hold;
    TRY(nodes_.change([&](Change& change) -> Status {
      Node& node = TRY(draft(change))->node;
      node.set(kUnlinked);
      if (node.is_file()) node.set(kMapped);
      hold = chores_.hold_to_unlink(node.id);
      return {};
    }));
    return hold;
  }

  Result<std::unique_ptr<NodeFile>> copy_blocks(const Source& source) {
    // The last history counts one more reference to each map.
    const LogCosts costs = store_.log_costs();
    if (const uint64_t most = costs.largest_budget() / 2 / (costs.write(0, 0, 1) - costs.write(0));
        large_files_.size() >= most) {
      return fail(
          Fault::kLogFull,
          "with this log, one import holds at most {} files of over {} KiB; raise the log's size",
          most, kMaxContentSize / kKiB);
    }
    TRY(sphere::within(printable(source.path()), check_range(source.size(), 0)));
    Hold hold =
        TRY(add_unlinked([&](Change& change) { return change.add_node(space_, {S_IFREG}); }));
    auto file = std::make_unique<NodeFile>(nodes_, chores_, std::move(hold));
    TRY(source.read_data([&](uint64_t offset, Bytes data) -> Status {
      TRY(report_progress());
      return file->write(offset, data);
    }));
    return file;
  }

  Status add_large_files() {
    TRY(nodes_.flush());
    for (LargeFile& file : large_files_) {
      const Node written =
          TRY(nodes_.read([&](const NodeView& view) { return view.node(file.blocks->id()); }));
      file.node.set(kMapped);
      file.node.tree = written.tree;
      file.node.count = written.count;
      const sphere::Pin pin(store_.heap().pins, written.tree.pid());
      TRY(write(file.node));
    }
    return {};
  }

  Status publish(const std::string& name) {
    Hold replaced;
    return nodes_.publish(load_.staging(), [&](Change& change) -> Status {
      const NodeView& view = change.before();
      TRY(check_target(view, name));
      const Node objects = TRY(view.node(kObjectsFolder));
      const std::optional<Entry> old = TRY(view.find(objects, name));
      if (old)
        replaced = TRY(draft_remove(change, chores_, {kObjectsFolder, name}, Removal::kOfFolder));

      // The nameless namespace's own nodes become garbage.
      static_cast<NamespaceRecord&>(*TRY(change.edit_namespace(space_))) = record_;
      NodeEdit root{};  // The load has it already.
      root.node.id = root_of(space_);
      root.node.mode = S_IFDIR;
      change.put_entry(objects, old ? old->key : TRY(view.free_key(objects, name)), root, name);
      return {};
    });
  }

  sphere::Store& store_;
  NodeStore& nodes_;
  Chores& chores_;
  const Progress& progress_;
  const uint64_t total_;
  const Importer importer_;
  const Time started_ = std::chrono::system_clock::now();

  Hold nameless_;
  NamespaceId space_{};
  std::vector<LargeFile> large_files_;
  sphere::BulkLoad load_;
  NamespaceRecord record_{};
  std::vector<BTreeItem> table_;
  const sphere::CreatePiece create_piece_ = [this](Shape shape, Bytes contents) {
    return load_.create({shape.kind, shape.size, shape.info}, contents);
  };
};

}  // namespace

Result<NamespaceInfo> import_tree(Engine& engine, const std::string& path, const std::string& name,
                                  const Progress& progress) {
  TRY(engine.store().check_writable());
  TRY(engine.nodes().read([&](const NodeView& view) { return check_target(view, name); }));
  const Source top = TRY(Source::open_folder(path));
  const uint64_t total = TRY(top.count(progress)) + 1;

  const sphere::BlockAllocator& blocks = engine.store().heap().blocks;
  const uint64_t free_before = blocks.free();
  Result<NamespaceInfo> imported = Import(engine, progress, total).run(top, name);
  if (!imported.failed_with(Fault::kNoSpace)) return imported;
  // A load cannot wait for space, so it starts again if there was some to be freed.
  TRY(engine.reclaimer().finish(progress));
  if (!engine.reclaimer().call_off_removal() && blocks.free() <= free_before) return imported;
  return Import(engine, progress, total).run(top, name);
}

}  // namespace logstor
