// An open logstorfs store. This class assembles the parts of the core and owns them.
// Thread-safe, apart from close().
#pragma once

#include "core/images/clones.h"
#include "core/images/schedule/scheduler.h"
#include "core/images/snapshots.h"
#include "core/maintenance/monitor/monitor.h"
#include "core/namespaces/namespaces.h"

namespace logstor {

struct EngineOptions {
  sphere::StoreOptions store;
  // Writes nothing, but reports the state that a session with `store` would have.
  bool inspecting = false;
  // How long a rollback, a deletion or a shrink waits for an image to be closed.
  std::chrono::milliseconds close_wait{2000};
  Schedule schedule{};
  std::string config_path{};  // The real path of the file that lists the segments, if any.
};

class Engine {
 public:
  // Never overwrites a store.
  static Status create(sphere::Host& host, const sphere::StoreOptions& options, uint64_t disk_size);
  static Result<std::unique_ptr<Engine>> open(sphere::Host& host, const EngineOptions& options);

  // Without close(), this is like a crash.
  ~Engine() { stop_threads(); }
  Engine(const Engine&) = delete;
  Engine& operator=(const Engine&) = delete;

  // Makes every change so far durable, to the images and to the namespaces.
  Status flush();
  // Makes everything durable. Afterwards the engine can only be destroyed.
  Status close();

  bool is_inspecting() const { return inspecting_; }
  const std::string& config_path() const { return config_path_; }

  std::unique_ptr<Image> open_disk();
  Volume& disk() { return volumes_.disk(); }
  Volumes& volumes() { return volumes_; }
  Clones& clones() { return clones_; }
  Snapshots& snapshots() { return snapshots_; }
  Namespaces& namespaces() { return namespaces_; }
  InodeStore& inodes() { return inodes_; }
  OrphanCleaner& orphan_cleaner() { return orphan_cleaner_; }
  Reclaimer& reclaimer() { return reclaimer_; }
  Monitor& monitor() { return monitor_; }

  sphere::Store& store() { return *store_; }
  Context& context() { return context_; }
  const Catalog& catalog() const { return catalog_; }
  const VersionTree& tree() const { return tree_; }
  Zones& zones() { return zones_; }

 private:
  struct Loaded {
    Catalog catalog;
    CatalogRecord record;
    Version head;
    uint64_t zone_count;
  };

  static Result<Loaded> load(sphere::Store& store);
  Engine(std::unique_ptr<sphere::Store> store, const Loaded& loaded, const EngineOptions& options);
  void stop_threads();

  const bool inspecting_;
  const std::string config_path_;
  std::unique_ptr<sphere::Store> store_;
  Context context_;
  Catalog catalog_;
  VersionTree tree_;
  Zones zones_;
  Reclaimer reclaimer_;
  Volumes volumes_;
  OpenImages opens_;
  TreeEditor editor_{context_, volumes_, reclaimer_};
  Snapshots snapshots_{{context_, catalog_, tree_, volumes_, opens_, editor_}};
  Clones clones_{{context_, catalog_, tree_, volumes_, opens_, editor_}};
  Scheduler scheduler_{snapshots_};
  InodeStore inodes_;
  OrphanCleaner orphan_cleaner_;
  Namespaces namespaces_;
  Monitor monitor_{*this};
};

}  // namespace logstor
