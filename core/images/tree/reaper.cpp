#include "core/images/tree/reaper.h"

#include <spdlog/spdlog.h>

#include "core/blocks/map/forward_map.h"
#include "core/images/tree/version_editor.h"

namespace logstor {
namespace {

// Commits wait for the commit lock during a step, so a step is short.
constexpr uint64_t kMaxLeavesPerStep = 128;

// What a step does when a device fails to read a map node or a zone's record.
enum class ReadError { kFailsTheStep, kIsDamage };

// One transaction of the Reaper.
class ReapStep {
 public:
  ReapStep(BlockLayer& blocks, ReadError read_error)
      : blocks_(blocks), read_error_(read_error), lock_(blocks.commits.lock_for_write()) {}

  Result<bool> run() {
    TRY(blocks_.store.check_writable());
    catalog_ = TRY(blocks_.catalog.read());
    if (is_starting() && catalog_.pending_deletion == 0) return false;
    TRY(is_starting() ? choose_version() : load_version(version_id(catalog_.reaping)));
    TRY(find_stale_sectors());
    if (walk_.done() && !is_starting()) TRY(check_removable());

    const LogCosts costs = blocks_.store.log_costs();
    const uint64_t log_cost = changes_.size() * ZoneDirectory::stale_log_cost(costs) +
                              2 * VersionEditor::change_log_cost(costs);
    TRY(blocks_.commits.transact(std::move(lock_), log_cost,
                                 std::bind_front(&ReapStep::apply, this)));
    if (skipped_.empty()) return true;
    blocks_.damage.note_damage();
    spdlog::error("cannot free all of a deleted image: {}", skipped_.front().message);
    return true;
  }

 private:
  bool is_starting() const { return catalog_.reaping == 0; }
  VersionTree tree() const { return {blocks_.catalog, lock_}; }
  Result<uint64_t> most_objects(uint64_t size) const { return lock_.objects().most_objects(size); }

  // Picks the first waiting version whose neighbours can be read.
  Status choose_version() {
    Status first_failure;
    const uint64_t most = TRY(most_objects(sizeof(VersionRecord)));
    VersionId id = version_id(catalog_.pending_deletion);
    for (uint64_t steps = 0; id != kNoVersion && steps < most; ++steps) {
      Status usable = load_version(id);
      if (usable) usable = check_removable();
      if (usable) return {};
      blocks_.damage.note_read(usable);
      if (first_failure) first_failure = std::move(usable);
      listed_after_ = std::exchange(id, version_id(TRY(tree().read(id)).next_pending_deletion));
    }
    return first_failure;
  }

  Status load_version(VersionId id) {
    version_ = TRY(tree().read(id));
    if (!version_.is(VersionState::kHidden) || TRY(tree().is_fork(version_))) {
      return fail(Fault::kDamaged, "{} is listed to be reaped, but is still needed",
                  version_.name());
    }
    const Pid parent_map = TRY(tree().map_of(version_id(version_.parent)));
    const Pid child_map = TRY(tree().map_of(version_id(version_.first_child)));
    walk_ = {version_.map.pid(), {parent_map, child_map}, catalog_.reaped_leaves};
    return {};
  }

  // Reads the siblings that removing the version will read, because a failure then would stop the
  // store.
  Status check_removable() const {
    if (version_.parent == 0) return {};
    TRY(tree().is_fork(TRY(tree().read(version_id(version_.parent)))));
    TRY(tree().sibling_before(version_));
    if (version_.next_sibling != 0) TRY(tree().read(version_id(version_.next_sibling)));
    return {};
  }

  Status find_stale_sectors() {
    const LogCosts costs = blocks_.store.log_costs();
    const uint64_t leaves = std::clamp<uint64_t>(
        costs.largest_budget() / 4 / (kLeafBlocks * ZoneDirectory::stale_log_cost(costs)), 1,
        kMaxLeavesPerStep);
    // A damaged map that leads to the same nodes from every key would take all but for ever.
    if (!is_next_leaf_plausible().value_or(true) ||
        earlier_skips() > TRY(most_objects(MapLeaf::kMinSize))) {
      skipped_.push_back({Fault::kDamaged, "its map disagrees with the inverse maps"});
      walk_.next_leaf = walk_.end_leaf;
    }
    walk_.needs_neighbours = true;
    walk_.on_damage = [this](uint64_t /*first*/, uint64_t /*end*/, const Error& error) {
      skipped_.push_back(error);
    };
    TRY(walk_.advance(lock_, leaves, [&](const Mapping& mapping) {
      blocks_.zones.add_stale(changes_, mapping.entry.sector());
      return Status();
    }));
    for (auto it = changes_.begin(); it != changes_.end();) {
      it = can_apply(it->first, it->second) ? std::next(it) : changes_.erase(it);
    }
    const auto unread = std::ranges::find(skipped_, Fault::kIo, &Error::fault);
    if (unread != skipped_.end() && read_error_ == ReadError::kFailsTheStep)
      return Failure(*unread);
    return {};
  }

  uint32_t earlier_skips() const { return is_starting() ? 0 : catalog_.reaping_skips.value(); }

  // Checks one sector of the next leaf against the inverse map. A sector has only one block
  // address.
  Result<bool> is_next_leaf_plausible() const {
    const ZoneDirectory& zones = blocks_.zones.directory();
    const sphere::Geometry& geometry = blocks_.store.zones().geometry();
    const auto item = TRY(seek_leaf(lock_, walk_.map, walk_.next_leaf));
    if (!item) return true;
    const MapLeaf leaf = TRY(MapLeaf::read(lock_, item->value));
    for (size_t slot = 0; slot < kLeafBlocks; ++slot) {
      if (!leaf.entry(slot).is_mapped()) continue;
      const Sector sector = leaf.entry(slot).sector();
      const Pid inverse = TRY(zones.inverse_map_of(lock_, geometry.block_of(sector)));
      return TRY(zones.address_in(lock_, inverse, geometry.slot_of(sector))) ==
             first_block_of(item->key) + slot;
    }
    return true;  // The walk skips an empty leaf as damage.
  }

  // A change that the zone's record cannot take would stop the store.
  bool can_apply(BasicBlock zone, const ZoneChange& change) {
    const Result<ZoneRecord> record = blocks_.zones.directory().read(zone);
    if (record && (change.stale - record->live).empty()) return true;
    skipped_.push_back(record ? Error{Fault::kDamaged, "its map names sectors that are not live"}
                              : record.error());
    return false;
  }

  Status apply(Transaction& transaction) {
    TRY(transaction.change_zones(std::move(changes_), true));
    History& history = transaction.history();
    const MapWriteLock maps = transaction.lock_maps();
    const VersionEditor editor(blocks_.catalog, maps, history);
    if (listed_after_ != kNoVersion) {
      TRY(editor.modify(listed_after_, [&](VersionRecord& record) {
        record.next_pending_deletion = version_.next_pending_deletion;
      }));
    }
    TRY(blocks_.catalog.modify(history, [&](CatalogRecord& record) {
      if (is_starting() && listed_after_ == kNoVersion) {
        record.pending_deletion = version_.next_pending_deletion;
      }
      record.reaping = walk_.done() ? 0 : raw(version_.id);
      record.reaped_leaves = walk_.done() ? 0 : walk_.next_leaf;
      record.reaping_skips =
          walk_.done() ? 0 : earlier_skips() + static_cast<uint32_t>(skipped_.size());
      if (earlier_skips() == 0 && !skipped_.empty()) record.leaky_versions += 1;
    }));
    return walk_.done() ? editor.remove(version_.id) : Status();
  }

  BlockLayer& blocks_;
  const ReadError read_error_;
  WriteLock lock_;
  CatalogRecord catalog_{};
  Version version_{};
  VersionId listed_after_ = kNoVersion;  // The waiting version before `version_`, if there is one.
  DifferenceWalk walk_;
  ZoneChanges changes_;
  std::vector<Error> skipped_;
};

}  // namespace

Result<bool> reap_some(BlockLayer& blocks) {
  Result<bool> reaped = ReapStep(blocks, ReadError::kFailsTheStep).run();
  // A node is given up only if it fails a second time, while its device answers other reads.
  if (!reaped.failed_with(Fault::kIo) || !blocks.store.check_writable() ||
      !blocks.store.are_devices_reachable()) {
    return reaped;
  }
  return ReapStep(blocks, ReadError::kIsDamage).run();
}

}  // namespace logstor
