// Runs the changes that users make to the snapshot tree, such as a snapshot, a clone or a rollback.
// Each is one transaction, which is durable before anyone can see it.
//
// Thread-safe. The caller may hold an image's exclusion (OpenImages) and the rollback lock, but no
// other lock of the core.
//
// Calls fail with kReadOnly, with kNoSpace, with kIo once the store has stopped, or with the error
// of `change`. That can be any error of a VersionEditor. A failure before the commit record aborts
// the transaction, and nothing of the change remains. A failure to commit a volume's pending writes
// or to write the log stops the store (turns it read-only until the next open).
#pragma once

#include "core/images/open_images.h"
#include "core/images/tree/version_editor.h"
#include "core/images/volumes.h"

namespace logstor {

class TreeEditor {
 public:
  using Change = std::function<Status(const VersionEditor&)>;
  using OnDurable = std::function<void(const MapWriteToken&)>;

  // Enough object space for adding a snapshot and a head. Hiding a version takes none.
  static constexpr uint64_t kReservation = 2 * VersionEditor::kChangeSpace;

  TreeEditor(BlockLayer& blocks, Volumes& volumes) : blocks_(blocks), volumes_(volumes) {}

  // Reserves kReservation bytes. Fails with kNoSpace if the store is still full after freeing all
  // that it can.
  Result<sphere::Reservation> reserve(AllocationPriority priority);
  sphere::Reservation no_reservation() const { return blocks_.store.empty_reservation(); }

  // Commits `volume`, unless it is null, and then runs `change` before the volume accepts another
  // write. Both `change` and `on_durable` run under the commit lock and the map lock.
  Status apply(Volume* volume, sphere::Reservation reservation, const Change& change,
               const OnDurable& on_durable = {});
  // Call this after a change that hid a version.
  void start_reaping() { blocks_.reclaimer.wake({}); }

 private:
  BlockLayer& blocks_;
  Volumes& volumes_;
};

// The parts that Snapshots and Clones both work with.
struct ImageParts {
  VersionTree tree_under(const ReadToken& token) const { return {blocks.catalog, token}; }

  BlockLayer& blocks;
  Volumes& volumes;
  OpenImages& opens;
  TreeEditor& editor;
};

// The error for an image at `path` that cannot be rolled back or deleted while it is in use.
Failure image_is_open(std::string_view path);

}  // namespace logstor
