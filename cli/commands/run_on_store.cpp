#include <spdlog/spdlog.h>

#include <boost/filesystem/operations.hpp>

#include "cli/commands/commands.h"
#include "cli/commands/open_store.h"
#include "cli/control/client.h"
#include "cli/control/relay.h"
#include "cli/system/loop_search.h"
#include "cli/terminal/progress_bar.h"

namespace logstor::cli {
namespace {

Result<Json> run_here(const std::string& config, const Json& request, const Progress& progress) {
  const Json& command = request.at("command");
  const RequestTraits traits = traits_of(request);
  const OpenStore store =
      TRY(open_store(config, traits.only_reads ? Purpose::kInspect : Purpose::kChange));
  const std::unique_ptr<Engine>& engine = store.engine;
  Streams streams;
  if (traits.flow == Flow::kIn) streams.in = standard_input(ProgressBar::check_interrupt);
  if (traits.flow == Flow::kOut) streams.out = standard_output(ProgressBar::check_interrupt);
  Result<Json> result = sphere::within(config, run_command(*engine, request, progress, streams));
  const bool is_writable = !engine->is_read_only() && !engine->has_stopped();
  if ((result || command == "receive") && is_writable && command != "gc") {
    // Free deleted data now, because no daemon will do so later. gc is exempt, so that it does only
    // what its mode says.
    if (const Status freed = engine->reclaim(progress); !freed) {
      spdlog::warn("{}; the next mount will go on freeing it", freed.error().message);
    }
  }
  const Status closed = engine->close();
  if (result) TRY(closed);
  if (result && command == "status") (*result)["daemon"] = nullptr;
  return result;
}

Result<Json> run_in_daemon(const Mount& mount, const Json& request, const Progress& progress) {
  Relay relay;
  sphere::Descriptor pipe = TRY(relay.start(traits_of(request).flow, ProgressBar::check_interrupt));
  Result<Json> result = ask(mount, request, progress, std::move(pipe));
  TRY(relay.finish(result.has_value()));
  if (const auto images = images_to_close(request); images && result.failed_with(Fault::kBusy)) {
    for (const std::string& device : loop_devices_of(mount, *images)) {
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
  ProgressBar bar(traits_of(request).counts_bytes ? Counting::kBytes : Counting::kThings);
  return mount ? run_in_daemon(*mount, request, bar.callback())
               : run_here(path, request, bar.callback());
}

}  // namespace logstor::cli
