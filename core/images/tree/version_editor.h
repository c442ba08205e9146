// Changes the snapshot tree within one history (transaction). The tree's members are versions:
// snapshots, heads (the current state of writable images) and hidden versions. No change copies or
// walks a map, so each takes the same time whatever the images hold.
//
// The caller holds the commit lock and the map lock, as the MapWriteToken proves. The editor must
// be destroyed before those locks are released or the history ends. Calls fail with kDamaged if a
// record is missing or its links are broken, with kIo if a read fails, and with kTooLarge when the
// ids are used up. They also pass on the history's errors, such as kNoSpace. The history must not
// be committed after a failure.
#pragma once

#include "core/images/tree/version_tree.h"

namespace logstor {

struct NewSnapshot {
  std::string label{};            // Empty for none.
  uint8_t flags = 0;              // VersionFlags.
  std::optional<Time> created{};  // Now, if it is unset.
  Identity identity{};            // The id across stores. Zeros to have it derived.
  Identity alias{};               // A hash of the snapshot's name in Ceph, or zeros.
  std::string ceph_name{};        // That name, if it is known.
};

class VersionEditor : public VersionTree {
 public:
  using Change = std::function<void(VersionRecord&)>;

  VersionEditor(const Catalog& catalog, const MapWriteToken& token, History& history)
      : VersionTree(catalog, token), history_(history) {}

  // Adds a writable version that starts with `parent`'s map, or empty if there is no parent.
  Result<Version> add_head(const std::optional<Version>& parent, uint64_t size, Time now) const;
  // Makes `head`, which add_head() has just added, the disk's head. The caller hides the disk's old
  // head.
  Status assign_disk_head(VersionId head) const;
  // Makes `head`, which add_head() has just added, the head of the clone `image`. If `name` is
  // empty, the image is a scratch image instead. The caller checks that the name is valid and free.
  Result<Version> assign_head(VersionId head, VersionId image, std::string_view name) const;
  // Inserts a snapshot between the head and its parent, and returns its number. The snapshot shares
  // the head's map. The caller checks that the label is valid and free.
  Result<VersionId> add_snapshot(VersionId head, const NewSnapshot& wanted) const;
  // Deletes a snapshot or a head as far as users can see. Unless it has two or more children, it is
  // queued for the Reaper, which frees its blocks.
  Status hide(VersionId id) const;
  // Removes a hidden version whose blocks the Reaper has freed. It must have at most one child.
  // That child, if any, takes its place.
  Status remove(VersionId id) const;
  // For a repair: enters a version in a catalog that was reset. Its parent and all older versions
  // must have been entered, and none of its children. A version with no PID gets a new record.
  Status restore(Version version) const;
  // Calls `change` on a copy of the version's record, and stores the result.
  Status modify(VersionId id, const Change& change) const;

  // Upper bounds for any one of the changes above: change_log_cost() in bytes of log, and
  // kChangeSpace in bytes of object space.
  static uint64_t change_log_cost(const LogCosts& costs);
  static constexpr uint64_t kChangeSpace =
      sphere::footprint(sizeof(VersionRecord)) + 2 * ReferenceTree::kPutSpace;

 private:
  Result<Version> insert(VersionId id, const VersionRecord& record) const;
  // Puts `successor` where `child` is among its siblings.
  Status replace_child(const Version& child, VersionId successor) const;
  // Sets the `previous_sibling` hint of `id`, unless that is kNoVersion or is unreadable.
  Status hint_at_sibling(VersionId id, VersionId previous) const;
  Status remove_label(const Version& version) const;
  Status queue_for_deletion(VersionId id) const;

  History& history_;
};

}  // namespace logstor
