#include <spdlog/spdlog.h>

#include <boost/filesystem/operations.hpp>

#include "cli/commands/commands.h"
#include "cli/commands/open_store.h"
#include "cli/control/client.h"
#include "cli/terminal/progress_bar.h"

namespace logstor::cli {
namespace {

Result<Json> run_here(const std::string& config, const Json& request, const Progress& progress) {
  const std::unique_ptr<Engine> engine =
      TRY(open_store(config, only_reads(request) ? Purpose::kInspect : Purpose::kChange));
  Result<Json> result = sphere::within(config, run_command(*engine, request, progress));
  if (result && !engine->store().read_only()) {
    // No daemon is there to free the space later.
    if (const Status freed = engine->reclaimer().finish(progress); !freed) {
      spdlog::warn("{}; the next mount will go on freeing it", freed.error().message);
    }
  }
  const Status closed = engine->close();
  if (result) TRY(closed);
  if (result && request.at("command") == "status") (*result)["daemon"] = nullptr;
  return result;
}

}  // namespace

Result<Json> run_on_store(const std::string& store, const Json& request) {
  const std::string path = TRY(real_path(store));
  std::optional<Mount> mount = mount_at(path);
  if (!mount) mount = live_mount_of(path);
  if (boost::system::error_code error; !mount && boost::filesystem::is_directory(path, error)) {
    return fail(Fault::kInvalid, "{}: no store is mounted here; give its folder or its config file",
                store);
  }
  ProgressBar bar;
  if (!mount) return run_here(path, request, bar.callback());

  Result<Json> result = ask(*mount, request, bar.callback());
  if (result.failed_with(Fault::kBusy)) {
    const char* image = request.at("command") == "rollback" ? "/disk.img" : "/snapshots/";
    for (const std::string& device : loop_devices_on(mount->folder + image)) {
      result.error().message += fmt::format(" ({} is attached)", device);
    }
  }
  return result;
}

}  // namespace logstor::cli
