// The Engine is an open logstorfs store, as the FUSE layer and the commands see it. It offers the
// snapshots, clones and namespaces, and one method for each job on the whole store. It gives no
// access to maps, locks or the object store.
//
// Thread-safe, apart from close(), and no call needs a lock. A failed commit or flush stops the
// store: it turns read-only until it is reopened, and changes fail with kIo. If the store was
// opened read-only, changes fail with kReadOnly instead. Any job can also pass on kDamaged or kIo
// from reading the store. A long job calls its `progress` now and then. If `progress` fails, the
// job ends with that error. `progress` may be empty. It must not change the store, because the job
// may hold a lock that writers wait for.
#pragma once

#include "core/backup/receive.h"
#include "core/backup/send.h"
#include "core/check/scrub/scrub.h"
#include "core/images/clones.h"
#include "core/images/snapshots.h"
#include "core/maintenance/compact/compact.h"
#include "core/maintenance/monitor/status.h"
#include "core/maintenance/segment/segments.h"
#include "core/runtime/options.h"
#include "store/sphere/collection.h"

namespace logstor {

struct Upgrade {
  std::vector<std::string_view> added;     // The features that the upgrade turned on.
  std::vector<std::string_view> features;  // All that the store has now.
};

class Engine {
 public:
  // Creates a store with an empty disk, and with every feature of this release turned on. It
  // refuses to overwrite a file, and after a failure it leaves none behind. Fails with kTooLarge if
  // the disk is too large, with kInvalid if the segments or the log are too small, or with the
  // error of creating the files.
  static Status create(sphere::Host& host, const sphere::StoreOptions& options, uint64_t disk_size);
  // Opens a store, and replays its log after a crash. Fails with kBusy if another process has the
  // store, with kDamaged if it needs a repair, and with kUnsupported if it is too new. For the
  // other errors, see Runtime::open().
  static Result<std::unique_ptr<Engine>> open(sphere::Host& host, const EngineOptions& options);

  // Wraps a runtime that the caller owns, and that must outlive the engine.
  explicit Engine(Runtime& runtime);
  // Destroying an engine without close() can lose unflushed changes, as a crash does. All open
  // images and files must be closed first.
  ~Engine();
  Engine(const Engine&) = delete;
  Engine& operator=(const Engine&) = delete;

  // Makes every change so far durable, with one commit for each writable image and then one for the
  // namespaces. It stops at the first commit that fails.
  Status flush();
  // Makes everything durable, and marks the store as clean. Only the destructor may follow, even
  // after a failure.
  Status close();

  Snapshots& snapshots();
  Clones& clones();
  Namespaces& namespaces();
  Monitor& monitor() { return monitor_; }

  // These read nothing from the disk, and cannot fail.
  bool is_read_only() const;  // Whether the store was opened read-only.
  bool has_stopped() const;   // Whether an error has turned it read-only since.
  const sphere::RecoveryReport& recovery() const;
  std::vector<SegmentInfo> segments() const;
  Counters counters() const;
  Space space() const;
  // The part of `space`'s free bytes for which the host's filesystems have space too.
  uint64_t reachable_free_bytes(const Space& space) const;

  // The jobs from diff() to finish_removals() pass the call to a function in the directory named.
  // That function's header says what the job does and how it fails. The function has the job's
  // name, except that diff() calls for_each_change() and status() calls read_status().

  // core/backup
  Status diff(const Image& from, const Image& to, const std::function<Status(const Range&)>& visit,
              const Progress& progress);
  Status send(const SendRequest& request, const ByteSink& sink, const Progress& progress);
  Result<Received> receive(const ByteSource& source, const ReceiveRequest& request,
                           const Progress& progress);
  // core/namespaces/import
  Result<NamespaceInfo> import_tree(const std::string& path, const std::string& name,
                                    const Progress& progress);
  // core/check/scrub
  Result<ScrubReport> scrub(const ScrubOptions& options);
  // core/maintenance
  Result<StoreStatus> status(bool thorough, const Progress& progress);
  Result<CompactionReport> compact(const Progress& progress);
  Result<SegmentChange> add_segment(const std::string& path, std::optional<uint64_t> size);
  Result<SegmentChange> remove_segment(sphere::SegmentId id, const Progress& progress);
  Status finish_removals();

  // Frees the space of deleted snapshots and removed files now, instead of in the background.
  Status reclaim(const Progress& progress);
  // Runs the object store's global garbage collector. A dry run works on a read-only store too.
  Result<sphere::CollectionReport> collect_garbage(sphere::Collection what,
                                                   const Progress& progress);
  // Durably turns on every feature of this release that the store lacks. Programs that do not know
  // one of them refuse the store from then on.
  Result<Upgrade> upgrade();

 private:
  std::unique_ptr<Runtime> owned_runtime_;  // Null if the caller owns it.
  Runtime& runtime_;
  Monitor monitor_;
};

}  // namespace logstor
