// An open Sphere store: persistent objects under one root, which histories (transactions) change.
// This class builds the layers of the store, owns them, and gives access to them.
//
// Thread-safe, apart from close(). After a failed flush or log write the store stops: it stays
// readable, and every change fails with kIo until the store is opened again.
#pragma once

#include "store/collect/collector.h"
#include "store/journal/feature_flags.h"
#include "store/journal/recovery.h"
#include "store/membership/membership.h"
#include "store/repair/repair.h"
#include "store/zone/zone_regime.h"

namespace sphere {

class Store {
 public:
  // Creates the files of a store, runs `populate` on it, and closes it. It refuses to overwrite a
  // file. After any failure it removes the files that it made.
  static Status create(Host& host, StoreOptions options,
                       const std::function<Status(Store&)>& populate = {});
  // Locks and opens the store, and replays the log if the store was not closed. A read-only store
  // replays it in memory. Fails with kBusy if another process has the store, and with kDamaged if
  // it needs a repair.
  static Result<std::unique_ptr<Store>> open(Host& host, const StoreOptions& options);

  // Replays as much of the log as is readable, and repairs the heap. The caller then repairs its
  // own objects and calls end_repair(). Until then open() refuses the store, and the repair can be
  // started again.
  //
  // References to lost objects become kLostPid, and a lost root null. There are no zones: the
  // caller must keep() the basic blocks that hold its data before it allocates anything.
  static Result<std::unique_ptr<Store>> open_to_repair(Host& host, StoreOptions options,
                                                       Repair& repair);
  // Without close(), this is like a crash: the next open recovers.
  ~Store() { stop_threads(); }
  Store(const Store&) = delete;
  Store& operator=(const Store&) = delete;

  // No history may be running. Afterwards the store can only be destroyed.
  Status close();
  // Collects all garbage, and marks the repair as finished. Afterwards the store can only be
  // closed.
  Status end_repair(const Progress& progress);
  // Drops the segments from the host's page cache, so that the next reads reach the devices.
  void evict() { segments_.evict(); }
  // Reads every label and root block, and returns how many were bad. Unless the store is read-only
  // or has stopped, this heals them and takes a checkpoint, which leaves nothing in the log to
  // verify.
  Result<unsigned> scrub_headers();

  // Begins a history; see History::begin(). Also fails as check_writable() does.
  Result<History> begin(uint64_t log_budget = 0);
  LogCosts log_costs() const { return LogCosts(journal_); }
  Reservation empty_reservation() { return Reservation(heap_.reservations()); }

  const ObjectReader& objects() const { return heap_.objects; }
  ZoneRegime& zones() { return zones_; }
  Collector& collector() { return collector_; }
  Membership& membership() { return membership_; }
  const SegmentSet& segments() const { return segments_; }
  Heap& heap() { return heap_; }
  DuplicatedPages& pages() { return pages_; }
  FeatureFlags& features() { return features_; }
  Journal& journal() { return journal_; }
  Health& health() { return health_; }

  // Fails with kReadOnly if the store was opened read-only, and with kIo if it has stopped.
  Status check_writable() const;
  bool read_only() const { return read_only_; }
  const RecoveryReport& recovery() const { return recovery_; }
  const StoreFiles& files() const { return *files_; }

 private:
  Store(std::shared_ptr<StoreFiles> files, const RootSlots& roots, LogEnd end,
        const StoreOptions& options);

  static Result<std::unique_ptr<Store>> assemble(const std::shared_ptr<StoreFiles>& files,
                                                 const StoreOptions& options, LogEnd end);
  static Result<std::unique_ptr<Store>> start(const std::shared_ptr<StoreFiles>& files,
                                              const StoreOptions& options);
  void stop_threads();

  const std::shared_ptr<StoreFiles> files_;  // Shared with create(), which may have to undo them.
  const bool read_only_;
  Health health_;
  SegmentSet segments_;
  LogWriter log_;
  DuplicatedPages pages_;
  PageCache cache_;
  Journal journal_;
  FeatureFlags features_;
  Worker collector_thread_;
  Heap heap_;
  Collector collector_;
  ZoneRegime zones_;
  Membership membership_{*files_, segments_, heap_, collector_};
  RecoveryReport recovery_;
};

}  // namespace sphere
