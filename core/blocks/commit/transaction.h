// A transaction of the core: a history (Sphere's transaction), plus the work that has to wait until
// the history is durable, such as freeing the sectors that it made stale.
//
// The CommitCoordinator creates one, passes it to the code that makes the changes, and commits it.
// That code runs under the commit lock. Readers see its changes before they are durable, so they
// cannot be undone: if the code returns an error, the coordinator stops the store (turns it
// read-only until it is reopened).
#pragma once

#include <functional>
#include <vector>

#include "core/blocks/commit/locks.h"
#include "core/blocks/zone/zones.h"

namespace logstor {

class Transaction {
 public:
  History& history() { return history_; }
  const WriteToken& token() const { return token_; }
  // Takes the map lock. Hold it for one small change at a time, because all reads wait for it.
  MapWriteLock lock_maps() { return {token_, map_mutex_}; }
  // Moves all of `reservation` to the transaction, which allocates its objects from that space.
  void take_reservation(sphere::Reservation& reservation) {
    history_.reservation().take_from(reservation, reservation.bytes());
  }

  // Writes `changes` to the zone directory. The sectors that `changes` marks stale are freed later,
  // once the transaction is durable and earlier reads have ended. So are the `superseded` sectors,
  // which were written but never entered in a map. With `trim`, the Reclaimer later punches holes
  // for the freed sectors. Returns whether a zone is left empty, and fails with kDamaged if the
  // directory disagrees with `changes`. Errors of reading or changing an object, such as kIo, are
  // passed on.
  Result<bool> change_zones(ZoneChanges changes, bool trim, Extents superseded = {});

  // Runs `action` once the transaction is durable, after the actions of all earlier transactions.
  // The action runs without the commit lock and the map lock, and must not take them or wait for a
  // transaction. It does not run if the transaction fails.
  void when_durable(std::function<void()> action) { actions_.push_back(std::move(action)); }

 private:
  friend class CommitCoordinator;

  Transaction(const WriteToken& token, sphere::SharedMutex& map_mutex, Zones& zones,
              History history)
      : token_(token), map_mutex_(map_mutex), zones_(zones), history_(std::move(history)) {}

  const WriteToken& token_;
  sphere::SharedMutex& map_mutex_;
  Zones& zones_;
  History history_;
  bool frees_sectors_ = false;
  std::vector<std::function<void()>> actions_;
};

}  // namespace logstor
