// What all parts of the core share: the store, and the locks that order their work.
//
// Locks are taken in this order: an image's exclusion (OpenImages), the rollback's room, a volume's
// write lock, the namespaces' write lock, `mutator`, the namespaces' state lock, `view`, then any
// one of the small locks inside PendingWrites, SectorAllocator, Volumes and OrphanList.
#pragma once

#include "core/base/vocabulary.h"
#include "core/blocks/io/writeback.h"
#include "store/base/fair_mutex.h"
#include "store/store.h"

namespace logstor {

using sphere::BasicBlock, sphere::Sector, sphere::Pid, sphere::kNullPid, sphere::Reference;
using sphere::History, sphere::LogCosts, sphere::ObjectReader, sphere::Shape,
    sphere::AllocationPriority;

struct Context {
  explicit Context(sphere::Store& open_store) : store(open_store) {}

  const ObjectReader& objects() const { return store.objects(); }

  template <class T>
  void note_read(const Result<T>& outcome) {
    if (outcome.failed_with(Fault::kDamaged) || outcome.failed_with(Fault::kIo)) note_damage();
  }
  void note_damage() {
    damaged_reads.fetch_add(1);
    is_damaged.store(true);
  }

  sphere::Store& store;
  // Held for the whole of a history, so the core runs one at a time. Its holder may read anything.
  sphere::FairMutex mutator;
  // Held to change a forward map or the snapshot tree, and shared by others to read them.
  sphere::SharedMutex view;
  // Covers each read from looking its sectors up until it has their bytes.
  sphere::GracePeriod sector_reads;
  std::atomic<uint64_t> damaged_reads = 0;
  std::atomic<bool> is_damaged = false;  // Until a scrub finds that all is well.
  Writeback writeback;
};

}  // namespace logstor
