#include "core/check/tree_check.h"

#include <absl/container/btree_set.h>

#include "core/images/tree/label.h"

namespace logstor {
namespace {

using Ids = absl::btree_set<VersionId>;

// The members of a linked list, up to where it loops.
Result<Ids> follow(const VersionTree& tree, Le32 first, Le32 VersionRecord::*link,
                   sphere::Findings& findings) {
  Ids members;
  for (VersionId id = version_id(first); id != kNoVersion;
       id = version_id(TRY(tree.read(id)).*link)) {
    if (members.insert(id).second) continue;
    findings.add("version {} is in a list that loops", raw(id));
    break;
  }
  return members;
}

struct Tally {
  uint64_t with_parent = 0;
  uint64_t children = 0;
  uint32_t snapshots = 0;
  uint32_t hidden = 0;
  Ids reapable;
  Ids images;
  absl::btree_set<std::string> clone_names;
};

bool is_sound_head(const CatalogRecord& catalog, const Version& head, Tally& tally) {
  const VersionId image = version_id(head.image);
  if (head.id < kFirstHead || !tally.images.insert(image).second) return false;
  if (image == kDiskImage) return raw(head.id) == catalog.disk && head.flags == 0;
  if (!head.has_clone_id_up_to(head.id) || raw(head.id) > catalog.last_head) return false;
  return !head.is_clone() || (check_clone_name(head.label_text()) &&
                              tally.clone_names.insert(head.label_text()).second);
}

Status check_version(const VersionTree& tree, const CatalogRecord& catalog, const Version& version,
                     Tally& tally, sphere::Findings& findings) {
  const uint32_t id = raw(version.id);
  const Ids children =
      TRY(follow(tree, version.first_child, &VersionRecord::next_sibling, findings));
  for (const VersionId child : children) {
    // A child is always newer than its parent, which rules out cycles.
    if (TRY(tree.read(child)).parent != id || child <= version.id) {
      findings.add("version {} lists {} as its child, wrongly", id, raw(child));
    }
  }
  if (version.parent != 0) ++tally.with_parent;
  if (version.parent == 0 && version.next_sibling != 0)
    findings.add("version {} has a sibling but no parent", id);
  tally.children += children.size();

  if (version.is(VersionState::kSnapshot) && id <= catalog.last_snapshot) {
    ++tally.snapshots;
  } else if (version.is(VersionState::kHidden)) {
    ++tally.hidden;
    if (children.size() <= 1) tally.reapable.insert(version.id);
  } else if (!version.is(VersionState::kHead) || !is_sound_head(catalog, version, tally) ||
             !children.empty()) {
    findings.add("version {} is in an impossible state", id);
  }
  if (version.is_labelled()) {
    const std::optional<Version> found = TRY(tree.find_label(version.label_text()));
    if (!found || found->id != version.id)
      findings.add("snapshot {} is not found by its label", id);
  }
  return {};
}

}  // namespace

Status check_tree(const Catalog& catalog, const VersionTree& tree, sphere::Findings& findings) {
  const CatalogRecord record = TRY(catalog.read());
  Tally tally;
  VersionId id = kNoVersion;
  while (const std::optional<Version> version = TRY(tree.next_after(id))) {
    id = version->id;
    TRY(check_version(tree, record, *version, tally, findings));
  }
  if (tally.children != tally.with_parent)
    findings.add("a version is not among its parent's children");
  if (tally.clone_names.size() != record.clone_count)
    findings.add("the catalog miscounts the clones");
  if (tally.snapshots != record.snapshot_count || tally.hidden != record.hidden_count) {
    findings.add("the catalog miscounts the snapshots");
  }
  if (record.leaky_versions != 0) {
    findings.add("damage kept {} deleted images from being freed in full",
                 record.leaky_versions.value());
  }
  Ids pending_deletion =
      TRY(follow(tree, record.pending_deletion, &VersionRecord::next_pending_deletion, findings));
  if (record.reaping != 0) pending_deletion.insert(version_id(record.reaping));
  if (pending_deletion != tally.reapable) findings.add("the list of versions to reap is wrong");
  return {};
}

}  // namespace logstor
