#include "core/namespaces/orphan_cleaner.h"

#include <spdlog/spdlog.h>

#include "core/blocks/map/forward_map.h"
#include "core/namespaces/edit/file_body.h"

namespace logstor {
namespace {

constexpr int kStepsPerWork = 512;
constexpr size_t kOrphansPerSearch = 256;
constexpr auto kOrphanRetryDelay = std::chrono::seconds(10);
constexpr BlockAddress kLastBlock = block_of(kMaxImageSize);

// Returns the leaf that follows the first damaged node of `map` at or after `leaf`, if there is
// one.
Result<std::optional<uint64_t>> leaf_after_damage(const ReadToken& token, Pid map, uint64_t leaf) {
  std::optional<uint64_t> found;
  DifferenceWalk walk{map, {}, leaf};
  walk.on_damage = [&](uint64_t /*first*/, uint64_t end, const Error& /*error*/) {
    if (!found) found = end;
  };
  while (!found && !walk.done()) {
    TRY(walk.advance(token, 1, [](const Mapping& /*mapping*/) { return Status(); }));
  }
  return found;
}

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
  worker_.start("orphan cleaner", [this] { run_in_background(); });
  worker_.schedule();
}

void OrphanCleaner::run_in_background() {
  std::unique_lock lock(postponed_mutex_);
  const bool is_retry_due = std::chrono::steady_clock::now() >= postponed_.retry_at;
  lock.unlock();
  const Result<bool> more = is_retry_due ? work() : run_steps();
  if (!more) return spdlog::error("cannot free removed files: {}", more.error().message);
  lock.lock();
  if (*more) {
    worker_.schedule();
  } else if (postponed_.needs_timer) {
    worker_.schedule(kOrphanRetryDelay);
  }
}

Result<bool> OrphanCleaner::work() {
  retry_postponed();
  return run_steps();
}

Result<bool> OrphanCleaner::run_steps() {
  for (int steps = 0; steps < kStepsPerWork; ++steps) {
    if (TRY(step())) continue;
    const std::lock_guard lock(postponed_mutex_);
    postponed_.is_round_over = true;
    return false;
  }
  return true;
}

Result<bool> OrphanCleaner::step() {
  InodeId id = kNoInode;
  bool more = true;
  const Status status = inodes_.try_change([&](Change& change) -> Status {
    if (id == kNoInode) id = orphans_.take();  // A step runs again after a commit.
    if (id != kNoInode) return draft(change, id);
    if (must_search_again_.exchange(false)) scan_cursor_ = kNoInode;
    more = TRY(queue_stored_orphans(change.before()));
    return {};
  });
  if (status) return more;
  TRY(blocks_.store.check_writable());
  blocks_.damage.note_read(status);
  note_failure(id, status.error());
  return true;
}

void OrphanCleaner::note_failure(InodeId id, const Error& error) {
  const sphere::NoFailScope no_fail;
  orphans_.drop(id);
  if (error.fault != Fault::kNoSpace) {
    spdlog::error("cannot {}: {}",
                  id == kNoInode ? "look for removed files to free" : "free a removed file",
                  error.message);
  }
  if (error.fault == Fault::kDamaged) return;
  const std::lock_guard lock(postponed_mutex_);
  if (id == kNoInode) {
    postponed_.search = true;
  } else {
    postponed_.orphans.insert(id);
  }
  postponed_.needs_timer |= error.fault != Fault::kNoSpace;
  postponed_.is_round_over = false;
  postponed_.retry_at = std::chrono::steady_clock::now() + kOrphanRetryDelay;
}

void OrphanCleaner::retry_postponed() {
  const std::lock_guard lock(postponed_mutex_);
  if (!postponed_.is_round_over) return;
  const Postponed postponed = std::exchange(postponed_, {});
  for (const InodeId id : postponed.orphans) orphans_.add(id);
  if (postponed.search) must_search_again_.store(true);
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
  return draft_freeing(change, edit);
}

Status OrphanCleaner::draft_freeing(Change& change, InodeEdit& file) {
  const InodeId id = file.inode.id;
  const auto resume = resume_leaves_.find(id);
  const uint64_t leaf = resume != resume_leaves_.end() ? resume->second : 0;
  const Result<bool> has_data = draft_trim(change, file, offset_of(first_block_of(leaf)));
  if (has_data.failed_with(Fault::kDamaged)) {
    const std::optional<uint64_t> next =
        TRY(leaf_after_damage(blocks_.commits.lock_for_read(), file.inode.tree.pid(), leaf));
    if (!next) return Failure(has_data.error());
    resume_leaves_[id] = *next;
    return {};
  }
  if (TRY(has_data)) return {};
  if (leaf != 0)
    return fail(Fault::kDamaged, "part of its map is lost, and only a repair frees that");
  file.is_removed = true;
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
