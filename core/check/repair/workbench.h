// What the steps of a repair share. They run alone, so they take none of the core's locks.
//
// No collector runs unless a step calls it. So what nothing leads to stays where a search can find
// it, and a step may take many histories. Each step can be cut short, and then run again.
#pragma once

#include "core/base/damage.h"
#include "core/base/store_types.h"
#include "core/base/tokens.h"
#include "core/namespaces/edit/inode_view.h"
#include "store/repair/repair.h"

namespace logstor {

class Workbench {
 public:
  Workbench(sphere::Store& store, const sphere::Repair& repair, DamageList& losses)
      : store_(store), access_(store), repair_(repair), losses_(losses) {}

  const SoleAccess& token() const { return access_; }
  // Returns a view of the namespaces under `root`, with `edits` on top.
  InodeView view_of(Pid root, const Edits& edits) { return {objects(), damage_, root, edits}; }
  sphere::Store& store() const { return store_; }
  const ObjectReader& objects() const { return store_.objects(); }
  const sphere::Repair& repair() const { return repair_; }

  // For a few changes that belong together. It commits earlier ones now and then.
  Result<History*> step();
  // Tells of the losses first, as the commit may remove what shows them.
  Status commit();
  Status report(std::string_view stage, uint64_t done = 0, uint64_t total = 0) const {
    return sphere::report(repair_.progress, stage, done, total);
  }

  // These fail unless the repair is a salvage.
  Status lose(std::string path, std::string problem);
  Status lose_range(std::string path, Damage::Range range, std::string_view why);

  // Garbage too. The visitor must not allocate any of the shapes that it wants.
  Status search(const std::function<bool(const Shape&)>& wanted,
                const std::function<Status(Pid)>& visit) const;
  // Nothing, if the object is lost or has another shape.
  template <sphere::OnDisk T>
  Result<std::optional<T>> read(Pid pid, const Shape& shape) const {
    const Result<ObjectReader::Location> location = objects().locate(pid);
    if (!TRY(is_there(location)) || location->entry.shape() != shape) return std::nullopt;
    return TRY(objects().read<T>(*location));
  }
  // Reads a MapNode or a MapLeaf. Returns nothing if the object is lost or is not such a node.
  template <class Node>
  Result<std::optional<Node>> read_map_node(Pid pid) const {
    const Result<ObjectReader::Location> location = objects().locate(pid);
    if (!TRY(is_there(location)) || !Node::is_stored_as(location->entry.shape()))
      return std::nullopt;
    return TRY(Node::read(access_, pid));
  }

  // False for damage. By now every page is readable, so a device's error is passed on.
  template <class T>
  static Result<bool> is_there(const Result<T>& result) {
    if (result.failed_with(Fault::kIo)) return Failure(result.error());
    return result.has_value();
  }

 private:
  sphere::Store& store_;
  const SoleAccess access_;
  DamageTracker damage_;  // Only for the views. The repair lists its losses itself.
  const sphere::Repair& repair_;
  DamageList& losses_;
  std::optional<History> history_;
  sphere::Lsn began_at_{};
};

}  // namespace logstor
