#include <spdlog/spdlog.h>

#include <boost/filesystem/operations.hpp>

#include "cli/commands/commands.h"
#include "cli/commands/open_store.h"
#include "cli/control/client.h"
#include "cli/terminal/progress_bar.h"

namespace logstor::cli {
namespace {

// `store` is the real path of a mount folder or a config file.
std::optional<Mount> mount_of(const std::string& store) {
  const std::optional<Mount> mount = mount_at(store);
  return mount ? mount : live_mount_of(store);
}

Result<Json> run_here(const std::string& config, const Json& request, const Progress& progress) {
  const std::unique_ptr<Engine> engine =
      TRY(open_store(config, only_reads(request) ? Purpose::kInspect : Purpose::kChange));
  Result<Json> result = sphere::within(config, run_command(*engine, request, progress));
  if (result && !engine->store().read_only() && request.at("command") != "gc") {
    // No daemon is there to free the space later. gc does just what its mode says.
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

Result<Json> import_request(const std::string& store, const std::string& folder,
                            const std::string& name) {
  const std::string source = TRY(real_path(folder));
  // A daemon that is stopping cannot read its own tree, and an import could come to read itself.
  if (const std::optional<Mount> mount = mount_of(TRY(real_path(store)))) {
    const auto holds = [](const std::string& outer, const std::string& inner) {
      return outer == "/" || (inner + '/').starts_with(outer + '/');
    };
    if (holds(source, mount->folder) || holds(mount->folder, source)) {
      return fail(Fault::kInvalid,
                  "{}: overlaps the store's own mount at {}; use cp to copy from there", folder,
                  mount->folder);
    }
  }
  return Json{{"command", "objects-import"},
              {"folder", std::vector<uint8_t>(source.begin(), source.end())},
              {"namespace", std::vector<uint8_t>(name.begin(), name.end())}};
}

Result<Json> run_on_store(const std::string& store, const Json& request) {
  const std::string path = TRY(real_path(store));
  const std::optional<Mount> mount = mount_of(path);
  if (boost::system::error_code error; !mount && boost::filesystem::is_directory(path, error)) {
    return fail(Fault::kInvalid, "{}: no store is mounted here; give its folder or its config file",
                store);
  }
  ProgressBar bar;
  if (!mount) return run_here(path, request, bar.callback());

  Result<Json> result = ask(*mount, request, bar.callback());
  const Json& command = request.at("command");
  if (result.failed_with(Fault::kBusy) && (command == "rollback" || command == "snapshot-delete")) {
    const char* image = command == "rollback" ? "/disk.img" : "/snapshots/";
    for (const std::string& device : loop_devices_on(mount->folder + image)) {
      result.error().message += fmt::format(" ({} is attached)", device);
    }
  }
  return result;
}

}  // namespace logstor::cli
