// Runs the changes that users make to the snapshot tree, such as a snapshot, a clone or a rollback.
// Each is one transaction, which is durable before anyone can see it.
//
// Thread-safe. The caller may hold an image's exclusion (OpenImages) and the rollback lock
// (Snapshots), but no other lock of the core.
//
// Calls fail with kReadOnly, with kNoSpace, with kIo once the store has stopped, or with the error
// of `change`. They also pass on kDamaged or kIo from reading the store. A failure before the
// commit record aborts the transaction, and nothing of the change remains. A failure to commit a
// volume's pending writes or to write the log stops the store (turns it read-only until it is
// reopened).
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
  // A rollback adds a snapshot and a head, and hides the old head.
  static constexpr size_t kRollbackChanges = 3;

  TreeEditor(BlockLayer& blocks, Volumes& volumes) : blocks_(blocks), volumes_(volumes) {}

  // Reserves kReservation bytes. If the store is full, this commits every volume, frees the space
  // of deleted data, and tries again. Fails with kNoSpace if the store is still full.
  Result<sphere::Reservation> reserve(AllocationPriority priority);
  sphere::Reservation no_reservation() const { return blocks_.store.empty_reservation(); }

  // Runs `change` as one transaction, which takes its object space from `reservation`. If `volume`
  // is not null, its pending writes are committed first, and it accepts no write until this
  // returns. The optional `on_durable` is called once the transaction is durable. Both callbacks
  // run under the commit lock and the map lock, so they must not read, write or flush an image.
  // `change` may make `changes` of the VersionEditor's changes, up to most_changes().
  Status apply(Volume* volume, sphere::Reservation reservation, const Change& change,
               const OnDurable& on_durable = {}, size_t changes = kRollbackChanges);
  size_t most_changes() const;
  // Wakes the thread that frees hidden (deleted) versions. Call this after a change that hid one.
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

// The kBusy error for an image at `path` that cannot be rolled back or deleted while it is in use.
Failure image_is_open(std::string_view path);

}  // namespace logstor
