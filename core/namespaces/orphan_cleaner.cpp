#include "core/namespaces/orphan_cleaner.h"

#include <spdlog/spdlog.h>

#include "core/namespaces/edit/file_body.h"

namespace logstor {
namespace {

constexpr int kStepsPerWork = 512;
constexpr size_t kOrphansPerSearch = 256;
constexpr BlockAddress kLastBlock = block_of(kMaxImageSize);

}  // namespace

Result<bool> draft_trim(Change& change, InodeEdit& file, uint64_t size) {
  change.mark_as_freeing();
  if (!file.inode.has(kMapped)) return false;
  const BlockAddress from = std::max(block_of(sphere::round_up(size, kBlockSize)),
                                     file.body ? file.body->trimmed_to : BlockAddress{});
  const BlockAddress first = TRY(change.before().with_blocks(
      file.inode, [&](const ImageReader& blocks) { return blocks.next_data(from, kLastBlock); }));
  if (first == kLastBlock) return false;
  change.change_blocks(file, [first](FileBody& body) -> Status {
    BlockAddress next{};
    TRY(body.writer.discard_leaf(first, kLastBlock, next));
    body.trimmed_to = next;
    return {};
  });
  return true;
}

Status draft_trim(Change& change, const Inode& file) {
  InodeEdit& edit = change.edit(file);
  edit.inode.changed = file.changed;
  if (TRY(draft_trim(change, edit, file.size))) return {};
  edit.inode.clear(kTrimming);
  if (file.size == 0) edit.inode.clear(kMapped);
  return {};
}

void OrphanCleaner::start_thread() {
  worker_.start("orphan cleaner", [this] {
    const Result<bool> more = work();
    if (!more) spdlog::error("cannot free removed files: {}", more.error().message);
    if (more.value_or(false)) worker_.schedule();
  });
  worker_.schedule();
}

Result<bool> OrphanCleaner::work() {
  for (int steps = 0; steps < kStepsPerWork; ++steps) {
    if (!TRY(step())) return false;
  }
  return true;
}

Result<bool> OrphanCleaner::step() {
  InodeId id = kNoInode;
  bool more = true;
  const Status status = inodes_.try_change([&](Change& change) -> Status {
    id = orphans_.take();
    if (id != kNoInode) return draft(change, id);
    more = TRY(queue_stored_orphans(change.before()));
    return {};
  });
  if (status) return more;
  TRY(store_.check_writable());
  // One damaged file must not keep the rest from being freed. The next mount tries again.
  orphans_.drop(id);
  spdlog::error("cannot {}: {}",
                id == kNoInode ? "look for removed files to free" : "free a removed file",
                status.error().message);
  return true;
}

Status OrphanCleaner::draft(Change& change, InodeId id) {
  const Result<Inode> found = change.before().inode(id);
  if (found.failed_with(Fault::kNotFound)) return {};
  const Inode inode = TRY(found);
  const bool is_abandoned = inode.has(kUnlinked) && !orphans_.is_held(id);
  if (!is_abandoned && !inode.has(kTrimming)) return {};

  orphans_.add(id);  // Until a step finds nothing to do.
  if (!is_abandoned) return draft_trim(change, inode);
  InodeEdit& edit = change.edit(inode);
  if (inode.has(kMapped) && inode.size != 0) {
    edit.inode.size = 0;
    edit.inode.set(kTrimming);
    change.mark_as_freeing();
    change.change_blocks(edit, [](FileBody& body) {
      body.trimmed_to = {};
      return Status();
    });
    return {};
  }
  edit.is_removed = !TRY(draft_trim(change, edit, 0));
  return {};
}

Result<bool> OrphanCleaner::queue_stored_orphans(const InodeView& view) {
  if (!scan_cursor_) return false;
  const InodeId from = *std::exchange(scan_cursor_, std::nullopt);
  const auto search = [&](const BTreeItem& item) -> Result<bool> {
    const auto space = static_cast<NamespaceId>(item.key);
    // So that a damaged namespace is passed over.
    scan_cursor_ = InodeId{raw(inode_at(space, kMaxSerial + 1)) + 1};
    const Pid orphans = TRY(view.objects().read<NamespaceRecord>(Pid{item.value})).orphans.pid();
    const uint64_t first =
        std::max(space == namespace_of(from) ? serial_of(from) : 0, kOrphanAnchor.key + 1);
    size_t count = 0;
    TRY(BTree(view.objects(), orphans)
            .scan(first, kMaxSerial, [&](const BTreeItem& inode) -> Result<bool> {
              orphans_.add(inode_at(space, inode.key));
              if (++count < kOrphansPerSearch) return true;
              scan_cursor_ = inode_at(space, inode.key + 1);
              return false;
            }));
    return false;
  };
  TRY(BTree(view.objects(), view.root()).scan(raw(namespace_of(from)), kNamespaceIds - 1, search));
  return scan_cursor_.has_value();
}

}  // namespace logstor
