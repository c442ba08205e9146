#include <spdlog/spdlog.h>

#include <boost/filesystem/operations.hpp>

#include "cli/commands/commands.h"
#include "cli/commands/open_store.h"
#include "cli/control/client.h"
#include "cli/control/relay.h"
#include "cli/system/loop_devices.h"
#include "cli/terminal/progress_bar.h"
#include "core/images/tree/label.h"

namespace logstor::cli {
namespace {

Flow flow_of(const Json& command) {
  if (command == "receive") return Flow::kIn;
  return command == "send" || command == "diff" ? Flow::kOut : Flow::kNone;
}

Counting counting_of(const Json& command) {
  const bool moves_data = command == "send" || command == "receive" || command == "scrub" ||
                          command == "compact" || command == "segment-remove";
  return moves_data ? Counting::kBytes : Counting::kThings;
}

Result<Json> run_here(const std::string& config, const Json& request, const Progress& progress) {
  const Json& command = request.at("command");
  const OpenStore store =
      TRY(open_store(config, only_reads(request) ? Purpose::kInspect : Purpose::kChange));
  const std::unique_ptr<Engine>& engine = store.engine;
  Streams streams;
  if (flow_of(command) == Flow::kIn) streams.in = standard_input(ProgressBar::check_interrupt);
  if (flow_of(command) == Flow::kOut) streams.out = standard_output(ProgressBar::check_interrupt);
  Result<Json> result = sphere::within(config, run_command(*engine, request, progress, streams));
  if ((result || command == "receive") && engine->store().check_writable() && command != "gc") {
    // No daemon is there to free the space later. gc does just what its mode says.
    if (const Status freed = engine->reclaimer().finish(progress); !freed) {
      spdlog::warn("{}; the next mount will go on freeing it", freed.error().message);
    }
  }
  const Status closed = engine->close();
  if (result) TRY(closed);
  if (result && command == "status") (*result)["daemon"] = nullptr;
  return result;
}

// The start of the paths that a request needs to have closed.
std::optional<std::string> needs_closed(const Json& request) {
  const Json& command = request.at("command");
  if (command == "snapshot-delete") return "snapshots/";
  if (command == "clone-delete") return path_of_image(request.at("name").get<std::string>());
  if (command == "rollback") return path_of_image(request.value("image", std::string(kDiskName)));
  return std::nullopt;
}

Result<Json> run_in_daemon(const Mount& mount, const Json& request, const Progress& progress) {
  Relay relay;
  sphere::Descriptor pipe =
      TRY(relay.start(flow_of(request.at("command")), ProgressBar::check_interrupt));
  Result<Json> result = ask(mount, request, progress, std::move(pipe));
  TRY(relay.finish(result.has_value()));
  if (const auto images = needs_closed(request); images && result.failed_with(Fault::kBusy)) {
    for (const std::string& device : loop_devices_on(mount.directory + '/' + *images)) {
      result.error().message += fmt::format(" ({} is attached)", device);
    }
  }
  return result;
}

}  // namespace

std::optional<Mount> mount_of(const std::string& store) {
  const std::optional<Mount> mount = mount_at(store);
  return mount ? mount : live_mount_of(store);
}

std::string path_of_image(std::string_view name) {
  if (name == kDiskName) return std::string(name);
  return fmt::format("clones/{}{}", clone_name_in(name), kImageSuffix);
}

Result<Json> import_request(const std::string& store, const std::string& directory,
                            const std::string& name) {
  const std::string source = TRY(real_path(directory));
  // A daemon that is stopping cannot read its own tree, and an import could come to read itself.
  if (const std::optional<Mount> mount = mount_of(TRY(real_path(store)))) {
    const auto holds = [](const std::string& outer, const std::string& inner) {
      return outer == "/" || (inner + '/').starts_with(outer + '/');
    };
    if (holds(source, mount->directory) || holds(mount->directory, source)) {
      return fail(Fault::kInvalid,
                  "{}: overlaps the store's own mount at {}; use cp to copy from there", directory,
                  mount->directory);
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
  ProgressBar bar(counting_of(request.at("command")));
  return mount ? run_in_daemon(*mount, request, bar.callback())
               : run_here(path, request, bar.callback());
}

}  // namespace logstor::cli
