// The state that the steps of a repair share: the store, the current history (transaction) and the
// list of losses. It also has helpers that read objects which may be damaged.
//
// Single-threaded. The repair has the store to itself, so it takes none of the core's locks.
//
// No garbage collector runs unless a step calls it. So unreachable objects stay where search() can
// find them, and a step may spread its work over many histories. Every step can be interrupted and
// then run again.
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

  // Returns the history in which to make a few changes that must be atomic. If the current history
  // has grown large, this commits it and begins another, so the pointer is valid only until the
  // next step() or commit(). Passes on the errors of that commit or begin, such as kIo and
  // kLogFull.
  Result<History*> step();
  // Commits the current history, if there is one. Pending losses are reported first, because the
  // commit may remove the evidence of them. The history has ended afterwards, even if the commit
  // fails.
  Status commit();
  // Reports progress. Fails if the user has cancelled the repair.
  Status report(std::string_view stage, uint64_t done = 0, uint64_t total = 0) const {
    return sphere::report(repair_.progress, stage, done, total);
  }

  // These two record a loss at `path`; lose_range() is for bytes that now read as zeros. They fail
  // with kDamaged unless the repair is a salvage (is allowed to discard what it cannot read).
  Status lose(std::string path, std::string problem);
  Status lose_range(std::string path, Damage::Range range, std::string_view why);

  // Calls `visit` for every object in the heap whose shape (kind and size) `wanted` accepts,
  // including unreachable objects. `visit` must not allocate objects of such a shape. Errors from
  // `visit`, from reading the store and from report() are passed on.
  Status search(const std::function<bool(const Shape&)>& wanted,
                const std::function<Status(Pid)>& visit) const;
  // Reads an object. Returns nothing if the object is lost or has another shape. An error other
  // than kIo in locating the object counts as a loss. All other errors are passed on.
  template <sphere::OnDisk T>
  Result<std::optional<T>> read(Pid pid, const Shape& shape) const {
    const Result<ObjectReader::Location> location = objects().locate(pid);
    if (!TRY(is_intact(location)) || location->entry.shape() != shape) return std::nullopt;
    return TRY(objects().read<T>(*location));
  }
  // Reads a MapNode or a MapLeaf. Returns nothing if the object is lost or is not such a node.
  template <class Node>
  Result<std::optional<Node>> read_map_node(Pid pid) const {
    const Result<ObjectReader::Location> location = objects().locate(pid);
    if (!TRY(is_intact(location)) || !Node::is_stored_as(location->entry.shape()))
      return std::nullopt;
    return TRY(Node::read(access_, pid));
  }

  // Returns true if `result` has a value. Fails if its error is kIo. Any other error counts as
  // damage, and gives false. The repair of the heap has left every page readable, so kIo means that
  // the device has failed since then.
  template <class T>
  static Result<bool> is_intact(const Result<T>& result) {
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
