// The lock objects that the CommitCoordinator hands out. Each holds its lock until it is destroyed,
// and is the token (core/base/tokens.h) that functions take as proof of it.
//
// An object belongs to the thread that took it. Neither lock is recursive, even for reading.
#pragma once

#include <mutex>
#include <shared_mutex>

#include "core/base/tokens.h"
#include "store/base/fair_mutex.h"
#include "store/base/memory.h"
#include "store/base/shared_mutex.h"

namespace logstor {

// The map lock, shared. Commits go on, but wait before each change to a map or the snapshot tree.
class ReadLock final : public ReadToken {
  friend class CommitCoordinator;
  ReadLock(const ObjectReader& objects, sphere::SharedMutex& map_mutex)
      : ReadToken(objects), lock_(map_mutex) {}

  std::shared_lock<sphere::SharedMutex> lock_;
};

// The commit lock. Reads and writes of images go on, but no transaction can start.
class WriteLock final : public WriteToken {
  friend class CommitCoordinator;
  WriteLock(const ObjectReader& objects, sphere::FairMutex& commit_mutex)
      : WriteToken(objects), lock_(commit_mutex) {}

  sphere::NoFailScope no_fail_;  // A transaction cannot stop halfway for lack of memory.
  std::unique_lock<sphere::FairMutex> lock_;
};

// The map lock, exclusive, taken by the holder of the commit lock. Reads of all images wait.
class MapWriteLock final : public MapWriteToken {
  friend class Transaction;
  MapWriteLock(const WriteToken& token, sphere::SharedMutex& map_mutex)
      : MapWriteToken(token.objects()), lock_(map_mutex) {}

  std::lock_guard<sphere::SharedMutex> lock_;
};

}  // namespace logstor
