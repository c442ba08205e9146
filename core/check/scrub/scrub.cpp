#include "core/check/scrub/scrub.h"

#include <shared_mutex>

#include "core/check/scrub/block_scrub.h"
#include "core/runtime/runtime.h"
#include "store/check/page_scrub.h"

namespace logstor {
namespace {

// The ranges of map leaves in which damage was found. To bound memory, once there are too many
// ranges a new one is merged with the range before it.
class DamagedLeaves {
 public:
  void add(uint64_t first, uint64_t end) {
    auto next = ranges_.upper_bound(first);
    if (next != ranges_.begin() && (std::prev(next)->second >= first || ranges_.size() >= kMost)) {
      first = (--next)->first;
    }
    for (; next != ranges_.end() && next->first <= end; next = ranges_.erase(next)) {
      end = std::max(end, next->second);
    }
    ranges_[first] = end;
  }
  const std::map<uint64_t, uint64_t>& ranges() const { return ranges_; }

 private:
  static constexpr size_t kMost = 1 << 16;
  std::map<uint64_t, uint64_t> ranges_;
};

class Scrub {
 public:
  Scrub(Runtime& runtime, const ScrubOptions& options)
      : runtime_(runtime), store_(runtime.store()), blocks_(runtime, options, report_) {}

  Result<ScrubReport> run() {
    const std::shared_lock removal_lock = TRY(store_.membership().block_removals());
    const uint64_t damaged_reads = runtime_.blocks().damage.damaged_reads();
    const uint64_t healed = store_.journal().cache().counters().healed;
    if (store_.check_writable()) {
      TRY(runtime_.flush());
      TRY(store_.journal().checkpointer().checkpoint());
    }
    store_.evict();
    TRY(scrub_pages());
    TRY(note_failure("objects", scrub_namespaces()));
    TRY(note_failure("snapshots", scrub_versions()));
    blocks_.repeat();
    TRY(note_failure("snapshots", list_damaged_images()));
    report_.damage.flush();
    // Damage may prevent recording the outcome. That must not cost the caller the report.
    if (store_.check_writable()) std::ignore = record_outcome();

    // A read-only store heals only in memory, so every bad copy found since it was opened still
    // counts.
    const uint64_t bad = TRY(store_.scrub_headers()) + store_.journal().cache().counters().healed -
                         (store_.read_only() ? store_.recovery().pages_healed : healed);
    (store_.check_writable() ? report_.healed : report_.bad_copies) = bad;
    runtime_.blocks().damage.note_scrub(!report_.is_clean(), damaged_reads);
    return std::move(report_);
  }

 private:
  Status record_outcome() {
    const auto record_it = [&](History& history) {
      return runtime_.catalog().modify(history, [&](CatalogRecord& record) {
        record.scrubbed_at = static_cast<uint64_t>(std::time(nullptr));
        record.scrub_problems = report_.lost_pages + report_.damage.count();
      });
    };
    return runtime_.commits().edit_without_maps(store_.log_costs().write(sizeof(CatalogRecord)),
                                                record_it);
  }

  Status pace(std::string_view stage) {
    stopped_ = blocks_.pace(stage);
    return stopped_;
  }

  // Damage that keeps the scrub from going on with one part does not stop the rest.
  Status note_failure(const std::string& path, const Status& outcome) {
    TRY(stopped_);
    if (!outcome) {
      report_.damage.add(
          {path, std::nullopt, "not all of it can be found: " + outcome.error().message});
    }
    return {};
  }

  Status scrub_pages() {
    const auto on_read = [&](uint64_t bytes) {
      report_.metadata_bytes += bytes;
      return pace("verifying metadata");
    };
    return sphere::scrub_pages(store_.heap(),
                               {on_read, [&](const Error& /*error*/) { ++report_.lost_pages; }});
  }

  Result<std::optional<Version>> version_after(VersionId id) const {
    return runtime_.tree(runtime_.commits().lock_for_read()).next_after(id);
  }

  // Each version is compared with its parent, so that every sector is read once.
  Status scrub_versions() {
    VersionId last_numbered = kNoVersion;
    for (VersionId id = kNoVersion;
         const std::optional<Version> version = TRY(version_after(id));) {
      id = version->id;
      if (id < kFirstHead) last_numbered = id;
      for (DifferenceWalk walk; !walk.done();) {
        const uint64_t from = walk.next_leaf;
        TRY(advance_beside_parent(id, walk));
        // A snapshot that was taken meanwhile is now the head's parent, so the head's walk skips
        // their shared blocks. Verify those through the snapshot.
        while (id >= kFirstHead) {
          const std::optional<Version> taken = TRY(version_after(last_numbered));
          if (!taken || taken->id >= kFirstHead) break;
          last_numbered = taken->id;
          const bool is_own = taken->image == version->image && !taken->has(kReceived);
          for (DifferenceWalk rest{.next_leaf = is_own ? from : 0}; !rest.done();) {
            TRY(advance_beside_parent(last_numbered, rest));
          }
        }
      }
    }
    return {};
  }

  Status advance_beside_parent(VersionId id, DifferenceWalk& walk) {
    const auto refresh_roots = [&](const ReadToken& token) -> Status {
      const std::optional<Version> version = TRY(runtime_.tree(token).find(id));
      if (!version) {
        walk.next_leaf = kTreeKeys;
        return {};
      }
      if (const CatalogRecord catalog = TRY(runtime_.catalog().read());
          catalog.reaping == raw(id)) {
        walk.next_leaf = std::max<uint64_t>(walk.next_leaf, catalog.reaped_leaves);
      }
      const Inheritance inherited = TRY(runtime_.tree(token).inheritance_of(*version));
      walk.map = version->map.pid();
      walk.neighbours = {inherited.map_at(walk.next_leaf)};
      if (walk.next_leaf < inherited.boundary) walk.end_leaf = inherited.boundary;
      return {};
    };
    TRY(blocks_.advance(
        walk, refresh_roots, [&](BlockAddress first, BlockAddress end, std::string_view) {
          damaged_leaves_.add(leaf_of(first), sphere::divide_up(raw(end), kLeafBlocks));
        }));
    walk.end_leaf = kTreeKeys;
    return pace("verifying images");
  }

  // Any image may share a bad block, so the damaged ranges are read again in every image.
  Status list_damaged_images() {
    if (damaged_leaves_.ranges().empty()) return {};
    for (VersionId id = kNoVersion; const std::optional<Version> image = TRY(version_after(id));) {
      id = image->id;
      for (const auto& [first, end] : damaged_leaves_.ranges()) {
        DifferenceWalk walk{.next_leaf = first, .end_leaf = end};
        const auto refresh_roots = [&](const ReadToken& token) -> Status {
          const std::optional<Version> now = TRY(runtime_.tree(token).find(id));
          walk.map = now && !now->is(VersionState::kHidden) ? now->map.pid() : kNullPid;
          return {};
        };
        while (!walk.done()) {
          TRY(blocks_.advance(walk, refresh_roots, lister(image->name(), image->size)));
          TRY(pace("listing the damage"));
        }
      }
    }
    return {};
  }

  BlockScrub::Listener lister(std::string path, uint64_t size) {
    return [this, path = std::move(path), size](BlockAddress first, BlockAddress end,
                                                std::string_view problem) {
      report_.damage.add_blocks(path, size, first, end, problem);
    };
  }

  std::string path_of(InodeId id) const {
    return runtime_.inodes()
        .read([&](const InodeView& view) -> Result<std::string> { return view.path_of(id); })
        .value_or("objects");
  }

  // Goes by inode number and not by name, so that a concurrent rename cannot hide a file.
  Status scrub_namespaces() {
    uint64_t key = 0;
    const auto find = [&](const InodeView& view) { return view.space_from(key); };
    for (; const std::optional<uint64_t> next = TRY(runtime_.inodes().read(find)); ++key) {
      key = *next;
      const auto space = static_cast<NamespaceId>(key);
      TRY(note_failure(path_of(root_of(space)), scrub_namespace(space)));
    }
    return {};
  }

  Status scrub_namespace(NamespaceId space) {
    uint64_t serial = 0;
    const auto find = [&](const InodeView& view) { return view.serial_from(space, serial); };
    for (; const std::optional<uint64_t> next = TRY(runtime_.inodes().read(find)); ++serial) {
      serial = *next;
      for (DifferenceWalk walk; !walk.done();) {
        const Status read = runtime_.inodes().read([&](const InodeView& view) {
          return advance_in_inode(view, inode_at(space, serial), walk);
        });
        // An inode that cannot be read is reported as damage to its directory.
        if (!read) walk.next_leaf = kTreeKeys;
        TRY(pace("verifying files"));
      }
    }
    return {};
  }

  Status advance_in_inode(const InodeView& view, InodeId id, DifferenceWalk& walk) {
    const Inode inode = TRY(view.inode(id));
    // Apart from its data blocks, an inode is stored in pages, which have been verified already.
    if (walk.next_leaf == 0 && report_.lost_pages != 0 && !inode.has(kUnlinked))
      list_lost_parts(view, inode);
    walk.map = inode.has(kMapped) && !inode.has(kUnlinked) ? inode.tree.pid() : kNullPid;
    return blocks_.advance(
        walk, [](const ReadToken& /*token*/) { return Status(); },
        [&](BlockAddress first, BlockAddress end, std::string_view problem) {
          report_.damage.add_blocks(view.path_of(id), inode.size, first, end, problem);
        });
  }

  void list_lost_parts(const InodeView& view, const Inode& inode) {
    const auto add = [&](std::optional<Damage::Range> range, const char* problem) {
      report_.damage.add({view.path_of(inode.id), range, problem});
    };
    if (!view.content(inode)) add({{0, inode.content_size}}, "their object is damaged");
    if (!view.xattrs(inode)) add({}, "its extended attributes are damaged");
    if (inode.is_directory() &&
        !view.list(inode, 0, UINT64_MAX, [](const Entry& /*entry*/) { return true; })) {
      add({}, "some of its entries are damaged");
    }
  }

  Runtime& runtime_;
  sphere::Store& store_;
  ScrubReport report_;
  BlockScrub blocks_;
  DamagedLeaves damaged_leaves_;
  Status stopped_;  // The error with which the user cancelled the scrub, if any.
};

}  // namespace

Result<ScrubReport> scrub(Runtime& runtime, const ScrubOptions& options) {
  return Scrub(runtime, options).run();
}

}  // namespace logstor
