#include "cli/commands/open_store.h"

#include <boost/filesystem/operations.hpp>

#include "cli/control/client.h"
#include "core/config/config.h"
#include "store/device/posix_host.h"

namespace logstor::cli {
namespace {

// umount returns before the daemon has closed the store.
constexpr auto kLockWait = std::chrono::seconds(10);

bool is_missing(const std::string& path) {
  boost::system::error_code error;
  return boost::filesystem::status(path, error).type() == boost::filesystem::file_not_found;
}

}  // namespace

Result<std::unique_ptr<Engine>> open_store(const std::string& config, Purpose purpose) {
  if (const std::optional<Mount> mount = live_mount_of(config)) {
    return fail(Fault::kBusy, "{}: is in use, mounted at {}; run `logstorfs unmount {}` first",
                config, mount->folder, mount->folder);
  }
  EngineOptions options{TRY(load_config(config)).store};
  sphere::StoreOptions& store = options.store;
  if (is_missing(store.log_path) &&
      std::ranges::all_of(store.segments, is_missing, &sphere::SegmentOptions::path)) {
    return fail(Fault::kNotFound,
                "{}: neither {} nor {} exists; correct the paths, or run `logstorfs create {}`",
                config, store.segments.front().path, store.log_path, config);
  }
  store.read_only = store.read_only || purpose == Purpose::kServeReadOnly;
  options.inspecting = purpose == Purpose::kInspect;
  store.background_threads = purpose == Purpose::kServe;
  store.lock_wait = kLockWait;
  sphere::PosixHost host;
  return Engine::open(host, options);
}

}  // namespace logstor::cli
