#include "core/namespaces/import/import.h"

#include <unistd.h>

#include "core/namespaces/btree/btree_editor.h"
#include "core/namespaces/import/source.h"
#include "store/bulk/bulk_load.h"

namespace logstor {
namespace {

Status check_target(const InodeView& view, const std::string& name) {
  const std::optional<Entry> old = TRY(view.find(TRY(view.inode(kObjectsDirectory)), name));
  if (!old || old->inode.size == 0) return {};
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
    if (entries[i].key % kKeysPerHash == 0) return too_many_hash_collisions();
  }
  return {};
}

// Sets the owner of imported files. As with `cp -a`, only root keeps the original owners. Any other
// user could never remove files that belong to someone else.
class Importer {
 public:
  void claim(Inode& inode) const {
    if (user_ == 0) return;
    const bool keeps_group = inode.group == group_ || ::group_member(inode.group) != 0;
    if (inode.is_file() && (inode.user != user_ || !keeps_group)) inode.mode &= ~kSetIdBits;
    inode.user = user_;
    if (!keeps_group) inode.group = group_;
  }

 private:
  static constexpr uint32_t kSetIdBits = S_ISUID | S_ISGID;

  const uid_t user_ = ::geteuid();
  const gid_t group_ = ::getegid();
};

class Import {
 public:
  Import(BlockLayer& blocks, InodeStore& inodes, OrphanList& orphans, const Progress& progress,
         uint64_t total)
      : store_(blocks.store),
        inodes_(inodes),
        orphans_(orphans),
        progress_(progress),
        total_(total),
        load_(store_.heap(), store_.pages()) {
    load_.staging().when_full([&blocks] { return blocks.reclaimer.free_blocks(); });
  }

  Result<NamespaceInfo> run(const Source& top, const std::string& name) {
    nameless_ = TRY(add_unlinked([](Change& change) { return change.add_namespace({S_IFDIR}); }));
    space_ = namespace_of(OrphanList::held_by(nameless_));
    TRY(add(top, name, kObjectsDirectory));
    TRY(add_large_files());
    record_.inodes = Reference(TRY(build_btree(Values::kReferences, table_, create_piece_)));
    record_.orphans =
        Reference(TRY(build_btree(Values::kNumbers, {&kOrphanAnchor, 1}, create_piece_)));
    record_.last_serial = table_.size();
    TRY(load_.finish());
    TRY(report_progress());
    TRY(publish(name));
    return NamespaceInfo{name, record_.objects, record_.bytes};
  }

 private:
  struct LargeFile {
    Inode inode;
    std::unique_ptr<InodeFile> blocks;
  };

  Status report_progress() const { return report(progress_, "importing", table_.size(), total_); }

  Result<InodeId> add(const Source& source, const std::string& name, InodeId parent) {
    TRY(report_progress());
    table_.push_back({table_.size() + 1, 0});
    const struct stat& info = source.info();
    Inode inode{};
    inode.id = inode_at(space_, table_.size());
    inode.name = name;
    inode.parent = raw(parent);
    inode.mode = info.st_mode;
    inode.user = info.st_uid;
    inode.group = info.st_gid;
    importer_.claim(inode);
    inode.accessed = stored_time(time_of(info.st_atim));
    inode.modified = stored_time(time_of(info.st_mtim));
    inode.changed = stored_time(started_);
    const std::string xattrs =
        TRY(sphere::within(printable(source.path()), encode_xattrs(TRY(source.user_xattrs()))));
    TRY(add_scalar(xattrs, inode.xattrs, inode.xattrs_size));

    if (inode.is_file() && source.size() > kMaxContentSize) {
      inode.size = source.size();
      std::unique_ptr<InodeFile> blocks = TRY(copy_blocks(source));
      large_files_.push_back({inode, std::move(blocks)});
      return inode.id;
    }
    if (inode.is_directory()) {
      TRY(add_children(source, inode));
    } else {
      TRY(add_scalar(TRY(source.content()), inode.content, inode.content_size));
      inode.size = inode.content_size;
    }
    TRY(write(inode));
    return inode.id;
  }

  Status add_children(const Source& source, Inode& directory) {
    std::vector<BTreeItem> entries;
    for (const Source::Child& child : TRY(source.children())) {
      const Source below = TRY(source.open(child));
      TRY(sphere::within(printable(below.path()), check_name(child.name)));
      const InodeId id = TRY(add(below, child.name, directory.id));
      entries.push_back({first_key_of(child.name), raw(id)});
      if (S_ISDIR(below.info().st_mode)) directory.count += 1;
    }
    TRY(spread_keys(entries));
    directory.size = entries.size();
    directory.tree = Reference(TRY(build_btree(Values::kNumbers, entries, create_piece_)));
    return {};
  }

  Status add_scalar(const std::string& bytes, Reference& place, Le32& size) {
    size = static_cast<uint32_t>(bytes.size());
    if (bytes.empty()) return {};
    place =
        Reference(TRY(load_.create(sphere::Layout::scalar(bytes.size()), bytes_of_text(bytes))));
    return {};
  }

  Status write(const Inode& inode) {
    count_inode(record_, inode, 1);
    table_[serial_of(inode.id) - 1].value =
        raw(TRY(create_piece_(inode_shape(inode.name.size()), inode.encode())));
    return {};
  }

  Result<Hold> add_unlinked(absl::FunctionRef<Result<InodeEdit*>(Change&)> draft) {
    Hold hold;
    TRY(inodes_.change([&](Change& change) -> Status {
      Inode& inode = TRY(draft(change))->inode;
      inode.set(kUnlinked);
      if (inode.is_file()) inode.set(kMapped);
      hold = orphans_.hold_to_unlink(inode.id);
      return {};
    }));
    return hold;
  }

  Result<std::unique_ptr<InodeFile>> copy_blocks(const Source& source) {
    // The final transaction logs one more reference to each large file's map, so the log limits
    // their number.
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
        TRY(add_unlinked([&](Change& change) { return change.add_inode(space_, {S_IFREG}); }));
    auto file = std::make_unique<InodeFile>(inodes_, orphans_, std::move(hold));
    TRY(source.read_data([&](uint64_t offset, Bytes data) -> Status {
      TRY(report_progress());
      return file->write(offset, data);
    }));
    return file;
  }

  Status add_large_files() {
    TRY(inodes_.flush());
    for (LargeFile& file : large_files_) {
      const Inode written =
          TRY(inodes_.read([&](const InodeView& view) { return view.inode(file.blocks->id()); }));
      file.inode.set(kMapped);
      file.inode.tree = written.tree;
      file.inode.count = written.count;
      const sphere::Pin pin(store_.heap().pins, written.tree.pid());
      TRY(write(file.inode));
    }
    return {};
  }

  Status publish(const std::string& name) {
    Hold replaced;
    return inodes_.publish(load_.staging(), [&](Change& change) -> Status {
      const InodeView& view = change.before();
      TRY(check_target(view, name));
      const Inode objects = TRY(view.inode(kObjectsDirectory));
      const std::optional<Entry> old = TRY(view.find(objects, name));
      if (old)
        replaced =
            TRY(draft_remove(change, orphans_, {kObjectsDirectory, name}, Removal::kOfDirectory));

      // The nameless namespace's own inodes become garbage.
      static_cast<NamespaceRecord&>(*TRY(change.edit_namespace(space_))) = record_;
      InodeEdit root{};  // Only a stand-in: the bulk load has the real root.
      root.inode.id = root_of(space_);
      root.inode.mode = S_IFDIR;
      change.put_entry(objects, old ? old->key : TRY(view.free_key(objects, name)), root, name);
      return {};
    });
  }

  sphere::Store& store_;
  InodeStore& inodes_;
  OrphanList& orphans_;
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

Result<NamespaceInfo> import_tree(BlockLayer& blocks, InodeStore& inodes, OrphanList& orphans,
                                  const std::string& path, const std::string& name,
                                  const Progress& progress) {
  TRY(blocks.store.check_writable());
  TRY(inodes.read([&](const InodeView& view) { return check_target(view, name); }));
  const Source top = TRY(Source::open_directory(path));
  const uint64_t total = TRY(top.count(progress)) + 1;

  const sphere::BlockAllocator& allocator = blocks.store.heap().blocks;
  const uint64_t free_before = allocator.free();
  Result<NamespaceInfo> imported = Import(blocks, inodes, orphans, progress, total).run(top, name);
  if (!imported.failed_with(Fault::kNoSpace)) return imported;
  // A load cannot wait for deleted data to be freed, so it starts again if there was some.
  TRY(blocks.reclaimer.finish(progress));
  if (!blocks.reclaimer.cancel_evacuation() && allocator.free() <= free_before) return imported;
  return Import(blocks, inodes, orphans, progress, total).run(top, name);
}

}  // namespace logstor
