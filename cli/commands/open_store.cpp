#include "cli/commands/open_store.h"

#include <spdlog/spdlog.h>

#include <boost/filesystem/operations.hpp>

#include "cli/control/client.h"
#include "cli/system/memory_limit.h"
#include "cli/system/processes.h"
#include "store/config/machine_host.h"

namespace logstor::cli {
namespace {

// umount returns before the daemon has closed the store.
constexpr auto kLockWait = std::chrono::seconds(10);
constexpr uint64_t kShareOfCache = 16;

bool is_missing(const std::string& path) {
  if (sphere::is_rbd_path(path)) return false;
  boost::system::error_code error;
  return boost::filesystem::status(path, error).type() == boost::filesystem::file_not_found;
}

}  // namespace

Result<Config> load_unmounted_config(const std::string& config) {
  if (const std::optional<Mount> mount = live_mount_of(config)) {
    return fail(Fault::kBusy, "{}: is in use, mounted at {}; run `logstorfs unmount {}` first",
                config, mount->directory, mount->directory);
  }
  Config loaded = TRY(load_config(config));
  sphere::StoreOptions& store = loaded.store;
  if (is_missing(store.log_path) &&
      std::ranges::all_of(store.segments, is_missing, &sphere::SegmentOptions::path)) {
    return fail(Fault::kNotFound,
                "{}: neither {} nor {} exists; correct the paths, or run `logstorfs create {}`",
                config, store.segments.front().path, store.log_path, config);
  }
  store.lock_wait = kLockWait;
  return loaded;
}

void name_lock_holder(Error& error, const std::string& config_path, const Config& config) {
  // Ceph's errors name the other host themselves.
  if (error.fault != Fault::kBusy ||
      error.message.find("in use by another process") == std::string::npos)
    return;
  std::vector<std::string> files{config.store.log_path};
  for (const sphere::SegmentOptions& segment : config.store.segments) files.push_back(segment.path);
  for (std::string& file : files) file = real_path(file).value_or(file);
  const std::optional<LockHolder> holder = find_lock_holder(files);
  if (!holder) {
    error.message = error.message.substr(0, error.message.rfind("; ")) +
                    "; wait for that to end, or unmount what is mounted from the file";
    return;
  }
  error.message = fmt::format(
      "{}: in use by another process, {} (`{}`); {}", config_path, holder->process, holder->command,
      holder->serves_a_mount
          ? "unmount it first"
          : "wait for that to end. Commands can run side by side only while the store is mounted");
}

Result<OpenStore> open_store(const std::string& config, Purpose purpose,
                             const OpeningOptions& opening) {
  const Config loaded = TRY(load_unmounted_config(config));
  EngineOptions options{.store = loaded.store, .schedule = loaded.schedule, .config_path = config};
  sphere::StoreOptions& store = options.store;
  store.read_only = store.read_only || purpose == Purpose::kServeReadOnly;
  options.inspecting = purpose == Purpose::kInspect;
  store.background_threads = purpose == Purpose::kServe;
  if (purpose == Purpose::kServe && !store.read_only) store.takeover = sphere::Takeover::kIfDead;
  if (opening.takeover) store.takeover = sphere::Takeover::kAlways;
  if (opening.wait_seconds) store.lock_wait = std::chrono::seconds(*opening.wait_seconds);
  const std::optional<uint64_t>& memory_limit = opening.memory_limit;
  if (memory_limit) {
    store.cache_size = std::min(store.cache_size, *memory_limit / kShareOfCache);
    store.huge_pages = false;
    preallocate_memory(store.cache_size, *memory_limit);
  }
  auto host = std::make_unique<sphere::MachineHost>(
      loaded.ceph, memory_limit ? sphere::Caching::kDirect : sphere::Caching::kCached);
  Result<std::unique_ptr<Engine>> engine = Engine::open(*host, options);
  if (engine.failed_with(Fault::kDamaged) ||
      (!engine && engine.error().message.ends_with("salvage the store"))) {
    engine.error().message +=
        fmt::format(" (`logstorfs-fsck {}` repairs a store, and with -y salvages it)", config);
  }
  if (!engine) {
    name_lock_holder(engine.error(), config, loaded);
    return Failure(engine.error());
  }
  if (const Status finished = (*engine)->finish_removals(); !finished) {
    spdlog::warn("{}; take it out by hand", finished.error().message);
  }
  return OpenStore{loaded, std::move(host), std::move(*engine)};
}

}  // namespace logstor::cli
