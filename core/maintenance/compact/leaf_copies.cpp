#include "core/maintenance/compact/leaf_copies.h"

#include <algorithm>

#include "core/blocks/map/forward_map.h"

namespace logstor {
namespace {

// Once this many snapshots are idle, all snapshots are indexed anew as settled.
constexpr uint32_t kMostIdleSnapshots = 256;

}  // namespace

Status LeafCopies::refresh(const WriteToken& token) {
  const VersionTree tree(catalog_, token);
  const CatalogRecord record = TRY(catalog_.read());
  // Each new version takes a new id. While none does, the number of versions can only fall.
  const TreeStamp stamp{record.last_snapshot, record.last_head,
                        volumes_.count() + record.snapshot_count + record.hidden_count,
                        record.reaping};
  if (find_written_volumes() || tree_stamp_ != stamp) {
    tree_stamp_.reset();
    if (!settled_stamp_ || settled_stamp_ != TRY(index_idle(tree, record)) ||
        idle_snapshots_ > kMostIdleSnapshots) {
      settled_stamp_.reset();
      TRY(index_settled(tree, record));
      settled_stamp_ = TRY(index_idle(tree, record));
    }
    tree_stamp_ = stamp;
  }
  std::vector<Pid> maps;
  maps.reserve(busy_volumes_.size());
  for (const std::shared_ptr<Volume>& volume : busy_volumes_)
    maps.push_back(volume->map_root(token));
  busy_ = LeafIndex(maps);
  half_reaped_ = TRY(tree.map_of(version_id(record.reaping)));
  reaped_leaves_ = record.reaped_leaves;
  reads_before_ = reads();
  return {};
}

// A volume counts a change when it accepts it, which is before a commit can alter its map.
bool LeafCopies::find_written_volumes() {
  bool found = false;
  for (const auto& [volume, last_change] : idle_volumes_) {
    if (volume->commit_request().last_change == last_change) continue;
    written_images_.insert(volume->image());
    found = true;
  }
  return found;
}

Status LeafCopies::index_settled(const VersionTree& tree, const CatalogRecord& record) {
  std::vector<Pid> maps;
  last_settled_ = kNoVersion;
  while (const std::optional<Version> version = TRY(tree.next_after(last_settled_))) {
    if (version->id >= kFirstHead) break;
    last_settled_ = version->id;
    if (raw(version->id) != record.reaping) maps.push_back(version->map.pid());
  }
  settled_ = LeafIndex(maps);
  return {};
}

// The catalog counts all versions but the heads. No version is ever added among the settled ones,
// so their number stays the same only until one is removed.
Result<LeafCopies::SettledStamp> LeafCopies::index_idle(const VersionTree& tree,
                                                        const CatalogRecord& record) {
  SettledStamp stamp{record.snapshot_count + record.hidden_count,
                     version_id(record.reaping) <= last_settled_ ? record.reaping.value() : 0};
  std::vector<Pid> maps;
  idle_volumes_.clear();
  busy_volumes_.clear();
  idle_snapshots_ = 0;
  for (VersionId id = last_settled_;
       const std::optional<Version> version = TRY(tree.next_after(id));) {
    id = version->id;
    if (id < kFirstHead) ++idle_snapshots_;
    if (!version->is(VersionState::kHead)) {
      --stamp.versions;
    } else if (const auto found = volumes_.find(version_id(version->image));
               found && (*found)->head_id(tree.token()) == id) {
      const std::shared_ptr<Volume>& volume = *found;
      const CommitRequest changes = volume->commit_request();
      if (written_images_.contains(volume->image()) ||
          changes.participant->durable_change() < changes.last_change) {
        busy_volumes_.push_back(volume);
        continue;
      }
      idle_volumes_.push_back({volume, changes.last_change});
    }
    if (raw(id) != record.reaping) maps.push_back(version->map.pid());
  }
  idle_ = LeafIndex(maps);
  return stamp;
}

// Each answer bounds the next search, so the larger indexes never pass the leaf and have to return.
Result<uint64_t> LeafCopies::seek(const WriteToken& token, uint64_t leaf) {
  uint64_t found = kTreeKeys;
  for (LeafIndex* versions : {&busy_, &idle_, &settled_})
    found = TRY(versions->seek(token, leaf, found));
  return found;
}

Result<Pid> LeafCopies::copy_at(const WriteToken& token, uint64_t leaf, size_t index) {
  for (LeafIndex* versions : {&settled_, &idle_, &busy_}) {
    const std::span<const Pid> copies = TRY(versions->at(token, leaf));
    if (index < copies.size()) return copies[index];
    index -= copies.size();
  }
  return kNullPid;
}

Result<std::vector<Pid>> LeafCopies::referring_to(const WriteToken& token, uint64_t leaf,
                                                  std::span<const Sector> sectors) {
  std::vector<Pid> copies;
  for (LeafIndex* versions : {&settled_, &idle_, &busy_})
    TRY(versions->add_referring(token, leaf, sectors, copies));
  if (leaf >= reaped_leaves_) copies.push_back(TRY(find_leaf(token, half_reaped_, leaf)));
  std::erase(copies, kNullPid);
  std::ranges::sort(copies);
  copies.erase(std::unique(copies.begin(), copies.end()), copies.end());
  return copies;
}

void LeafCopies::note_move(Sector from, Sector to) {
  for (LeafIndex* versions : {&settled_, &idle_, &busy_}) versions->note_move(from, to);
}

}  // namespace logstor
