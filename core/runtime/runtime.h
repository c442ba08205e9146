// The running parts of an open store: the object store, the block layer, the images and the
// namespaces. This class builds them, starts and stops their threads, and closes them in order.
//
// Backup, maintenance and checking work on these parts directly. The FUSE layer and the commands do
// not: they use the Engine, which wraps a Runtime.
//
// Thread-safe, apart from close(). The caller of flush() or close() holds no lock of the core,
// except perhaps a volume's write lock. Both pass on the errors of a commit. A failed commit stops
// the store (turns it read-only until it is reopened), and from then on flush() and close() fail
// with kIo.
#pragma once

#include "core/images/clones.h"
#include "core/images/schedule/scheduler.h"
#include "core/images/snapshots.h"
#include "core/namespaces/namespaces.h"
#include "core/runtime/options.h"
#include "core/runtime/zone_packer.h"

namespace logstor {

class Runtime {
 public:
  // Creates a store with an empty disk, and turns on every known feature of the format. It refuses
  // to overwrite a file, and after a failure it leaves none behind. Fails with kTooLarge if the
  // disk is too large, with kInvalid if the segments or the log are too small, or with the error of
  // sphere::Store::create().
  static Status create(sphere::Host& host, const sphere::StoreOptions& options, uint64_t disk_size);
  // Opens a store, and replays its log after a crash. It turns on no feature of the format. Fails
  // with kBusy if another process has the store, with kDamaged if the store needs a repair, and
  // with kInvalid if it belongs to another program or its log is too small. It passes on the other
  // errors of sphere::Store::open(), such as kUnsupported and kIo.
  static Result<std::unique_ptr<Runtime>> open(sphere::Host& host, const EngineOptions& options);

  // Only stops the threads. Without close() first, unflushed changes are lost, as in a crash.
  ~Runtime() { stop_threads(); }
  Runtime(const Runtime&) = delete;
  Runtime& operator=(const Runtime&) = delete;

  // Makes every change so far durable, with one commit for the images and the namespaces together.
  Status flush();
  // Like flush(), but with one commit for each volume, the disk first, and then one for the
  // namespaces. This is for shutting down: if damage makes one commit fail, the earlier commits are
  // already durable.
  Status flush_each();
  // Makes everything durable, and marks the store as clean. It first stops the threads, and spends
  // up to two seconds on freeing space. Only the destructor may follow, even after a failure.
  Status close();

  // Whether the store is open read-only just because of EngineOptions::inspecting.
  bool is_inspecting() const { return inspecting_; }
  // Whether the background threads were started: the options ask for them, and the store is
  // writable.
  bool has_threads() const { return has_threads_; }
  const std::string& config_path() const { return config_path_; }

  sphere::Store& store() { return *store_; }
  BlockLayer& blocks() { return blocks_; }
  const Catalog& catalog() const { return blocks_.catalog; }
  Zones& zones() { return blocks_.zones; }
  CommitCoordinator& commits() { return blocks_.commits; }
  Reclaimer& reclaimer() { return blocks_.reclaimer; }
  ZonePacker& packer() { return packer_; }

  VersionTree tree(const ReadToken& token) const { return {blocks_.catalog, token}; }
  Volume& disk() { return volumes_.disk(); }
  Volumes& volumes() { return volumes_; }
  Clones& clones() { return clones_; }
  Snapshots& snapshots() { return snapshots_; }

  Namespaces& namespaces() { return namespaces_; }
  InodeStore& inodes() { return inodes_; }
  OrphanCleaner& orphan_cleaner() { return orphan_cleaner_; }

 private:
  struct Loaded {
    Catalog catalog;
    CatalogRecord record;
    Version head;
    uint64_t zone_count;
  };

  static Result<Loaded> load(sphere::Store& store);
  Runtime(std::unique_ptr<sphere::Store> store, const Loaded& loaded, const EngineOptions& options);
  void stop_threads();

  const bool inspecting_;
  const bool has_threads_;
  const std::string config_path_;
  std::unique_ptr<sphere::Store> store_;
  BlockLayer blocks_;

  Volumes volumes_;
  OpenImages opens_;
  TreeEditor editor_{blocks_, volumes_};
  Snapshots snapshots_{{blocks_, volumes_, opens_, editor_}};
  Clones clones_{{blocks_, volumes_, opens_, editor_}};
  Scheduler scheduler_{snapshots_};

  InodeStore inodes_;
  OrphanCleaner orphan_cleaner_{blocks_, inodes_};
  Namespaces namespaces_{inodes_, orphan_cleaner_.orphans()};

  ZonePacker packer_{*this};
};

}  // namespace logstor
