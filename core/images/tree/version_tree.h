// The snapshot tree as it is stored. Every change takes constant time, whatever the maps hold.
// Reading needs `view` or `mutator`. Changing needs both.
#pragma once

#include "core/base/catalog.h"
#include "core/images/tree/version.h"

namespace logstor {

// The maps with which a version shares whatever it shares at all. Below `boundary`, in leaves, its
// parent has already been reaped, and its grandparent stands in.
struct Inheritance {
  uint64_t boundary = 0;
  Pid below{};
  Pid above{};

  Pid map_at(uint64_t leaf) const { return leaf < boundary ? below : above; }
};

struct NewSnapshot {
  std::string label{};  // Empty for none.
  uint8_t flags = 0;
  std::optional<Time> created{};  // Now, if it is unset.
  Identity identity{};
  Identity alias{};
};

class VersionTree {
 public:
  using Change = std::function<void(VersionRecord&)>;

  explicit VersionTree(const Catalog& catalog) : catalog_(catalog) {}

  Result<std::optional<Version>> find(VersionId id) const;
  // For an id that the tree itself gave.
  Result<Version> read(VersionId id) const;
  // In any state, in order of id.
  Result<std::optional<Version>> next_after(VersionId id) const;
  // Those of clones do not count.
  Result<std::optional<Version>> latest_snapshot() const;
  Result<std::optional<Version>> find_label(std::string_view label) const;
  // Null for no version.
  Result<Pid> map_of(VersionId id) const;
  Result<Inheritance> inheritance_of(const Version& version) const;
  // Whether it has two children or more, and so must stay even when it is deleted.
  Result<bool> is_fork(const Version& version) const;

  // Starts a branch from `parent`, or an empty disk of `size` bytes.
  Result<Version> add_head(History& history, const std::optional<Version>& parent, uint64_t size,
                           Time now) const;
  // Gives a new head to a clone, or to a scratch image if `name` is empty.
  Result<Version> assign_head(History& history, VersionId head, VersionId image,
                              std::string_view name) const;
  // Puts a snapshot with the head's map between the head and its parent.
  Result<VersionId> add_snapshot(History& history, VersionId head, const NewSnapshot& wanted) const;
  Status hide(History& history, VersionId id) const;
  // Takes out a version that has been reaped. Its child, if any, moves up.
  Status remove(History& history, VersionId id) const;
  // For a repair: enters a version, after its parent and all older ones, in a catalog that was
  // reset. It has no children yet, and is made if it has no PID.
  Status restore(History& history, Version version) const;
  Status modify(History& history, VersionId id, const Change& change) const;

  // Upper bounds for any one of the changes above.
  static uint64_t change_log_cost(const LogCosts& costs);
  static constexpr uint64_t kChangeSpace =
      sphere::footprint(sizeof(VersionRecord)) + 2 * ReferenceTree::kPutSpace;

 private:
  using Link = Le32 VersionRecord::*;

  Result<Version> insert(History& history, VersionId id, const VersionRecord& record) const;
  // The version whose `link` leads to `target`, in the list that starts at `first`.
  Result<VersionId> find_before(VersionId first, Link link, VersionId target) const;
  // Puts `successor` where `child` is among its siblings.
  Status replace_child(History& history, const Version& child, VersionId successor) const;
  Result<VersionId> first_labelled(uint64_t bucket) const;
  Status remove_label(History& history, const Version& version) const;
  Status queue_for_deletion(History& history, VersionId id) const;

  const Catalog& catalog_;
};

}  // namespace logstor
