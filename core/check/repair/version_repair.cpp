#include "core/check/repair/version_repair.h"

#include <boost/range/adaptor/reversed.hpp>
#include <set>

#include "core/base/text.h"
#include "core/images/tree/label.h"
#include "core/images/tree/version_editor.h"

namespace logstor {
namespace {

bool is_plausible(const VersionRecord& record) {
  const bool numbered = version_id(record.own_id) < kFirstHead;
  const VersionState expected = numbered ? VersionState::kSnapshot : VersionState::kHead;
  return record.own_id != 0 && record.size <= kMaxImageSize &&
         (record.state == raw(expected) || record.state == raw(VersionState::kHidden));
}

bool is_disk_head(const Version& version) {
  return version.is(VersionState::kHead) && version.image == 0;
}

class Planner {
 public:
  explicit Planner(Workbench& bench) : bench_(bench) {}

  Result<VersionPlan> run(uint64_t disk_size) {
    TRY(find_catalog());
    TRY(find_versions());
    TRY(report_lost_snapshots());
    TRY(choose_head(disk_size));
    TRY(choose_clone_heads());
    TRY(check_labels());
    replace_lost_parents();
    drop_reapable();
    join_roots();
    CatalogRecord fresh{};
    fresh.namespaces = old_ ? old_->namespaces : Reference(sphere::kLostPid);
    fresh.disk = raw(head_);
    fresh.last_snapshot = last_snapshot_;
    fresh.last_head = std::max(last_head_, raw(head_));
    return VersionPlan{fresh, std::move(versions_)};
  }

 private:
  Status find_catalog() {
    const auto consider = [&](Pid pid) -> Status {
      const auto record = TRY(bench_.read<CatalogRecord>(pid, kCatalogShape));
      if (record && record->magic == kCatalogMagic) old_ = record;
      return {};
    };
    TRY(consider(TRY(bench_.objects().root())));
    if (!old_)
      TRY(bench_.search([](const Shape& shape) { return shape == kCatalogShape; }, consider));
    if (!old_) return bench_.repair().give_up("the catalog is lost");
    last_snapshot_ = std::min<uint32_t>(old_->last_snapshot, raw(kFirstHead) - 1);
    last_head_ = old_->last_head;
    return {};
  }

  ReferenceTree old_tree() const {
    return {bench_.objects(), old_ ? old_->versions.pid() : sphere::kLostPid};
  }

  Status find_versions() {
    return bench_.search([](const Shape& shape) { return shape == kVersionShape; },
                         [&](Pid pid) -> Status {
                           const auto record = TRY(bench_.objects().read<VersionRecord>(pid));
                           if (!is_plausible(record)) return {};
                           const VersionId id = version_id(record.own_id);
                           if (!versions_.contains(id) || old_tree().find(raw(id)) == pid) {
                             versions_.insert_or_assign(id, Version{record, id, pid});
                           }
                           note_number(id);
                           return {};
                         });
  }

  void note_number(VersionId id) {
    uint32_t& last = id < kFirstHead ? last_snapshot_ : last_head_;
    last = std::max(last, raw(id));
  }

  // Adds the ids that the old tree has, and returns whether it could be read to its end.
  Result<bool> list_old_tree(std::set<VersionId>& ids) const {
    const uint64_t most = TRY(bench_.objects().most_objects(sizeof(VersionRecord)));
    for (uint64_t key = 0; ids.size() <= most;) {
      const auto item = old_tree().at_or_after(key);
      if (!TRY(Workbench::is_intact(item))) break;
      if (!*item) return true;
      ids.insert(static_cast<VersionId>((*item)->key));
      key = (*item)->key + 1;
    }
    return false;
  }

  Status report_lost_snapshots() {
    std::set<VersionId> named;
    const bool all_named = TRY(list_old_tree(named));
    uint32_t found = 0;
    for (const auto& [id, version] : versions_) {
      if (version.is(VersionState::kSnapshot)) ++found;
      // A hidden version may be garbage, whose links name versions that were deleted long ago.
      if (all_named || version.is(VersionState::kHidden)) continue;
      for (const Le32& link : {version.parent, version.first_child, version.next_sibling}) {
        named.insert(version_id(link));
      }
    }
    for (const VersionId id : named) note_number(id);
    if (old_ && found >= old_->snapshot_count) return {};
    uint32_t listed = 0;
    uint32_t hidden_found = 0;
    for (const VersionId id : named) {
      if (const auto known = versions_.find(id); known != versions_.end()) {
        if (known->second.is(VersionState::kHidden)) ++hidden_found;
      } else if (id != kNoVersion && id < kFirstHead) {
        TRY(bench_.lose(fmt::format("snapshots/{}", raw(id)), "gone, as its record is lost"));
        ++listed;
      }
    }
    if (all_named) return {};
    if (!old_) {
      return bench_.lose(
          "snapshots",
          "any snapshot or clone that is no longer listed is gone, as the catalog is lost");
    }
    // A lost record may have been that of a deleted snapshot, which the catalog's count leaves out.
    const uint32_t hidden_lost =
        old_->hidden_count - std::min(old_->hidden_count.value(), hidden_found);
    const uint32_t doubtful = std::min(listed, hidden_lost);
    const uint32_t accounted_for = found + listed - doubtful;
    if (accounted_for >= old_->snapshot_count) return {};
    return bench_.lose("snapshots", fmt::format("{}{} more are gone, whose numbers are lost too",
                                                doubtful != 0 ? "up to " : "",
                                                old_->snapshot_count - accounted_for));
  }

  // The disk's newest snapshot below an id, if there is any.
  const Version* snapshot_before(VersionId id) const {
    for (auto it = std::make_reverse_iterator(versions_.lower_bound(id)); it != versions_.rend();
         ++it) {
      if (it->second.is(VersionState::kSnapshot) && it->second.image == 0 &&
          !it->second.has(kReceived))
        return &it->second;
    }
    return nullptr;
  }

  Status choose_head(uint64_t disk_size) {
    for (const auto& [id, version] : versions_) {
      const bool has_the_named_one = old_ && head_ != kNoVersion && raw(head_) == old_->disk;
      if (is_disk_head(version) && !has_the_named_one) head_ = id;
    }
    for (auto& [id, version] : versions_) {
      if (!is_disk_head(version) || id == head_) continue;
      TRY(bench_.lose("disk.img",
                      "a rollback was half done, and the other of its two states is gone"));
      version.state = raw(VersionState::kHidden);
    }
    if (head_ != kNoVersion) {
      versions_.at(head_).flags = 0;
      return {};
    }
    const Version* latest = snapshot_before(kFirstHead);
    TRY(bench_.lose("disk.img", latest != nullptr
                                    ? fmt::format("now equal to snapshot {}, as its record is lost",
                                                  raw(latest->id))
                                    : "now empty, as its record is lost"));
    head_ = last_head_ < raw(kFirstHead) || last_head_ == UINT32_MAX ? kFirstHead
                                                                     : VersionId{last_head_ + 1};
    VersionRecord head{};
    head.own_id = raw(head_);
    head.state = raw(VersionState::kHead);
    head.created = head.modified = stored_time(std::chrono::system_clock::now());
    head.size = latest != nullptr ? latest->size.value() : disk_size;
    if (latest != nullptr) {
      head.map = latest->map;
      head.parent = raw(latest->id);
    }
    versions_.insert_or_assign(head_, Version{head, head_, kNullPid});
    return {};
  }

  // Goes from the newest head to the oldest, because a half-done rollback leaves a clone with two.
  Status choose_clone_heads() {
    std::set<uint32_t> images;
    std::set<std::string> names;
    for (auto& [id, head] : boost::adaptors::reverse(versions_)) {
      if (!head.is(VersionState::kHead) || head.image == 0) continue;
      if (!head.is_clone()) {
        head.state = raw(VersionState::kHidden);
        continue;
      }
      if (!head.has_clone_id_up_to(id)) head.image = raw(id);
      if (!images.insert(head.image).second) {
        TRY(bench_.lose(harmless_line(head.name()),
                        "a rollback was half done, and the older of its two states is gone"));
        head.state = raw(VersionState::kHidden);
        continue;
      }
      if (check_clone_name(head.label_text()) && names.insert(head.label_text()).second) continue;
      uint64_t number = 0;
      do {
        head.set_label(fmt::format("recovered-{}", ++number));
      } while (!names.insert(head.label_text()).second);
      TRY(bench_.lose(head.name(), "its name is gone, as it was invalid or taken"));
    }
    if (!old_ || old_->clone_count <= names.size()) return {};
    return bench_.lose("clones", fmt::format("{} are gone, as their records are lost",
                                             old_->clone_count - names.size()));
  }

  Status check_labels() {
    std::set<std::string> taken;
    for (auto& [id, version] : versions_) {
      if (version.label_size == 0 || version.is_clone()) continue;
      const std::string label = version.label_text();
      if (version.is(VersionState::kSnapshot)) {
        if (version.label_size == label.size() && check_label(label) && taken.insert(label).second)
          continue;
        TRY(bench_.lose(version.name(), "its label is gone, as it was invalid or taken"));
      }
      version.set_label({});
    }
    return {};
  }

  // Replaces each lost version that had several children with a hidden one. That gets the map of
  // one child, so that the other children go on sharing most of it.
  void stand_in_for_lost_forks(std::map<VersionId, VersionId>& parents) {
    std::map<VersionId, std::vector<VersionId>> parentless;
    for (const auto& [id, version] : versions_) {
      const VersionId parent = version_id(version.parent);
      if (parent != kNoVersion && parent < std::min(id, kFirstHead) &&
          !versions_.contains(parent) && !version.is(VersionState::kHidden)) {
        parentless[parent].push_back(id);
      }
    }
    for (const auto& [lost, children] : parentless) {
      if (children.size() < 2) continue;
      const Version& model = versions_.at(children.front());
      VersionRecord record{};
      record.map = model.map;
      record.mapped_blocks = model.mapped_blocks;
      record.size = model.size;
      record.own_id = raw(lost);
      record.parent = raw(parents[lost]);
      record.state = raw(VersionState::kHidden);
      versions_.emplace(lost, Version{record, lost, kNullPid});
      note_number(lost);
      has_parentless_ = true;
    }
  }

  // Guesses a new parent for each version whose parent is lost. A wrong guess loses no data. It
  // costs space, because what the child shares with other versions is then copied.
  void replace_lost_parents() {
    // The parent of each lost version, according to the links of its parent and siblings.
    std::map<VersionId, VersionId> parents;
    for (const auto& [id, version] : versions_) {
      if (version.is(VersionState::kHidden) && version.first_child == 0) continue;
      parents[version_id(version.first_child)] = id;
      parents[version_id(version.next_sibling)] = version_id(version.parent);
    }
    stand_in_for_lost_forks(parents);
    for (auto& [id, version] : versions_) {
      const auto may_be_parent = [&, child = id](VersionId other) {
        return other < std::min(child, kFirstHead) && versions_.contains(other);
      };
      const VersionId parent = version_id(version.parent);
      if (parent == kNoVersion || may_be_parent(parent)) continue;
      version.parent = may_be_parent(parents[parent]) ? raw(parents[parent]) : 0;
      has_parentless_ = true;
    }
  }

  // Drops the hidden versions that have at most one child. That frees their sectors, because the
  // zones are rebuilt from the remaining maps.
  void drop_reapable() {
    std::map<VersionId, std::vector<VersionId>> children;
    for (auto it = versions_.rbegin(); it != versions_.rend(); ++it) {
      auto& [id, version] = *it;
      const std::vector<VersionId>& below = children[id];
      std::vector<VersionId>& siblings = children[version_id(version.parent)];
      if (!version.is(VersionState::kHidden) || below.size() > 1) {
        siblings.push_back(id);
        continue;
      }
      version.own_id = 0;
      if (below.empty()) continue;
      versions_.at(below.front()).parent = version.parent;
      siblings.push_back(below.front());
    }
    std::erase_if(versions_, [](const auto& each) { return each.second.own_id == 0; });
  }

  // Several roots are normal, because each full stream starts a tree of its own. But after a loss a
  // root may share blocks with other versions, so each root is given a parent.
  void join_roots() {
    if (!has_parentless_ && !bench_.repair().lost_log) return;
    VersionId previous = kNoVersion;
    for (auto& [id, version] : versions_) {
      if (version.parent == 0) version.parent = raw(previous);
      if (id < kFirstHead) previous = id;
    }
  }

  Workbench& bench_;
  std::optional<CatalogRecord> old_;
  std::map<VersionId, Version> versions_;
  VersionId head_ = kNoVersion;
  uint32_t last_snapshot_ = 0;
  uint32_t last_head_ = 0;
  bool has_parentless_ = false;
};

}  // namespace

Result<VersionPlan> plan_versions(Workbench& bench, uint64_t disk_size) {
  return Planner(bench).run(disk_size);
}

Result<Catalog> restore_versions(Workbench& bench, const VersionPlan& plan) {
  const Catalog catalog = TRY(Catalog::create(*TRY(bench.step()), plan.catalog));
  for (const auto& [id, version] : plan.versions) {
    TRY(VersionEditor(catalog, bench.token(), *TRY(bench.step())).restore(version));
  }
  TRY(bench.commit());
  return catalog;
}

}  // namespace logstor
