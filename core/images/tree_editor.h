// Changes the snapshot tree, one durable history at a time. Thread-safe; the caller holds no lock
// of the core but an image's exclusion.
#pragma once

#include "core/images/open_images.h"
#include "core/images/volumes.h"

namespace logstor {

class TreeEditor {
 public:
  using Change = std::function<Status(History&)>;
  // For a snapshot and a head. Hiding takes none.
  static constexpr uint64_t kReservation = 2 * VersionTree::kChangeSpace;

  TreeEditor(Context& context, Volumes& volumes, Reclaimer& reclaimer)
      : context_(context), volumes_(volumes), reclaimer_(reclaimer) {}

  Result<sphere::Reservation> reserve(AllocationPriority priority);
  sphere::Reservation no_reservation() const { return context_.store.empty_reservation(); }
  // Commits `volume`, if there is one, and then `change` before the volume accepts another write.
  // Both functions run under `mutator` and `view`, so nobody sees the change before it is durable.
  Status apply(Volume* volume, sphere::Reservation reservation, const Change& change,
               const std::function<void()>& once_durable = {});
  // After a change that hid a version.
  void start_reaping() { reclaimer_.wake({}); }

 private:
  Context& context_;
  Volumes& volumes_;
  Reclaimer& reclaimer_;
};

// What Snapshots and Clones are made of.
struct ImageParts {
  Context& context;
  const Catalog& catalog;
  const VersionTree& tree;
  Volumes& volumes;
  OpenImages& opens;
  TreeEditor& editor;
};

}  // namespace logstor
