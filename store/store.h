// An open Sphere store: persistent objects under one root, which histories (transactions) change.
// This class builds the layers of the store, owns them, and gives access to them.
//
// Thread-safe, apart from close() and end_repair(), during which no other thread may use the store.
// After a failed flush, or a failed write of the log or the pages, the store stops: it stays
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
  // Creates the files of a store, turns on every known feature of the format, runs `populate` on it
  // if that is set, and closes it. Fails with
  // kExists if a file exists and is not blank, with kInvalid for bad options, and with kBusy if a
  // file is locked. Errors from the devices and from `populate` are passed on. A failure removes
  // the files that the call made, and blanks again any existing file that it wrote to.
  static Status create(Host& host, StoreOptions options,
                       const std::function<Status(Store&)>& populate = {});
  // Locks and opens the store, and replays the log if the store was not closed. A read-only store
  // replays it in memory. Fails with kBusy if another process has the store, and with kDamaged if
  // the store needs a repair. Fails with kNotFound if a file is missing, kInvalid for bad options
  // or a wrong file, kExists if a new segment holds data, and kUnsupported for a newer format or an
  // undefined kind of object. Also passes on the errors of the devices.
  static Result<std::unique_ptr<Store>> open(Host& host, const StoreOptions& options);

  // Replays as much of the log as is readable, and repairs the heap (Sphere's own tables and
  // objects). The caller then repairs its own objects and calls end_repair(). Until then open()
  // refuses the store, and the repair can be started again. Fails with kReadOnly if `options` say
  // read-only, and with kDamaged if the repair would lose data and `repair.may_lose` is not set.
  // Bad options and files are refused as in open(), with kBusy, kNotFound, kInvalid, kExists,
  // kDamaged or kUnsupported. Also passes on the errors of the devices and `repair.progress`.
  //
  // References to lost objects become kLostPid, and a lost root becomes null. All zones (basic
  // blocks of raw data sectors) are dropped. Before it allocates anything, the caller must call
  // BlockAllocator::keep() for each basic block that holds its data.
  static Result<std::unique_ptr<Store>> open_to_repair(Host& host, StoreOptions options,
                                                       Repair& repair);
  // Without close(), this is like a crash: the next open recovers.
  ~Store() { stop_threads(); }
  Store(const Store&) = delete;
  Store& operator=(const Store&) = delete;

  // Stops the background threads, takes a last checkpoint, and marks the store clean. No history
  // may be running. Fails with kIo if the store has stopped, or with the checkpoint's error; the
  // next open then recovers. Afterwards the store can only be destroyed.
  Status close();
  // Collects all garbage, and marks the repair as finished. A collection that runs out of space is
  // not a failure. Other errors of the collection, the checkpoint and `progress` are passed on.
  // `progress` may run under the collector's lock, and must not use the store. Afterwards the store
  // can only be closed.
  Status end_repair(const Progress& progress);
  // Drops the segments from the host's page cache, so that the next reads reach the devices.
  void evict() { segments_.evict(); }
  // See SegmentSet::are_reachable().
  bool are_devices_reachable() { return segments_.are_reachable(); }
  // Reads every copy of the files' labels and of the root block (the superblock), and returns how
  // many were bad. Unless the store has stopped, it also rewrites the bad copies and takes a
  // checkpoint, which leaves nothing in the log to verify. A failure of those writes stops the
  // store. A store that was opened read-only reads nothing, and returns the number found at open.
  Result<unsigned> scrub_headers();

  // Begins a history, after waiting with no timeout for the HistoryGate and for `log_budget` bytes
  // of log. Fails with kLogFull if the budget can never fit, kReadOnly if the store was opened
  // read-only, and kIo if it has stopped.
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
  void apply_features();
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
