// What all parts of the core share: the store, and the locks that order their work.
//
// Locks are taken in this order: an image's exclusion (OpenImages), a volume's write lock, the
// namespaces' write lock, `mutator`, the namespaces' state lock, `view`, then any one of the small
// locks inside PendingWrites, SectorAllocator and Chores.
#pragma once

#include "core/base/vocabulary.h"
#include "core/base/writeback.h"
#include "store/base/fair_mutex.h"
#include "store/store.h"

namespace logstor {

using sphere::BasicBlock, sphere::Sector, sphere::Pid, sphere::kNullPid, sphere::Reference;
using sphere::History, sphere::LogCosts, sphere::ObjectReader, sphere::Shape, sphere::Urgency;

struct Context {
  explicit Context(sphere::Store& open_store) : store(open_store) {}

  const ObjectReader& objects() const { return store.objects(); }

  sphere::Store& store;
  // Held for the whole of a history, so the core runs one at a time. Its holder may read anything.
  sphere::FairMutex mutator;
  // Held to change a forward map or the snapshot tree, and shared by others to read them.
  sphere::SharedMutex view;
  // Covers each read from looking its sectors up until it has their bytes.
  sphere::GracePeriod sector_reads;
  std::atomic<uint64_t> damaged_reads = 0;
  Writeback writeback;
};

}  // namespace logstor
