#include <spdlog/spdlog.h>

#include <boost/filesystem/operations.hpp>
#include <future>

#include "cli/commands/commands.h"
#include "cli/commands/daemon_process.h"
#include "cli/commands/open_store.h"
#include "cli/control/server.h"
#include "cli/system/dirty_limit.h"
#include "cli/system/loop_devices.h"
#include "cli/system/memory_limit.h"
#include "cli/system/mounts.h"
#include "fuse/session/session.h"

namespace logstor::cli {
namespace {

namespace fs = boost::filesystem;

// How long a stopping daemon waits for running commands and requests. This leaves time to commit
// within ten seconds.
constexpr auto kStoppingTimeout = std::chrono::seconds(5);

struct Plan {
  std::string config;  // These two are real paths.
  std::string directory;
  mounted::MountOptions options;
  OpeningOptions opening;
  std::optional<uint64_t> memory_limit;  // The legacy_memory_limit() of a daemon that writes.
};

// Checks that the directory can be mounted on, and clears the dead mounts of a killed daemon from
// it.
Status prepare_directory(const std::string& directory, const Engine& engine) {
  while (const std::optional<Mount> old = mount_at(directory)) {
    if (!is_dead(*old)) {
      return fail(Fault::kBusy, "{}: {} is mounted here; choose another folder", directory,
                  old->config);
    }
    for (const std::string& device : loop_devices_on(directory + "/")) {
      spdlog::warn(
          "{} is still attached to the dead mount; unmount what is on it, then `losetup -d {}`",
          device, device);
    }
    TRY(unmount_lazily(*old));
  }
  if (boost::system::error_code error; !fs::is_directory(directory, error)) {
    return fail(Fault::kInvalid, "{}: is not a folder", directory);
  }
  // The mount would hide segment files below it, and a backup of their path would copy nothing.
  for (const SegmentInfo& segment : engine.segments()) {
    if (real_path(segment.path).value_or("").starts_with(directory + "/")) {
      return fail(Fault::kInvalid, "{}: holds {}; mount on another folder", directory,
                  segment.path);
    }
  }
  return {};
}

void keep_newer_mount(mounted::Session& session, const Mount& mount) {
  const std::optional<Mount> shown = mount_at(mount.directory);
  if (!shown || shown->device != mount.device) session.leave_directory_alone();
}

std::unique_ptr<DirtyLimit> limit_dirty_memory(const Plan& plan, const Mount& mount) {
  if (!plan.memory_limit) return nullptr;
  Result<std::unique_ptr<DirtyLimit>> started = DirtyLimit::start(mount, *plan.memory_limit);
  if (started) return std::move(*started);
  spdlog::warn("{}; the daemon may stall at its memory limit", started.error().message);
  return nullptr;
}

// Exits without closing the store, because a thread is stuck (for instance an import whose source
// hangs). All acknowledged writes are committed first, so this is a crash that loses nothing.
[[noreturn]] void commit_and_leave(Engine& engine, mounted::Session& session, const Mount& mount,
                                   std::unique_ptr<DirtyLimit>& dirty_limit) {
  keep_newer_mount(session, mount);
  session.unmount();
  if (const Status flushed = engine.flush(); !flushed) {
    spdlog::error("{}", flushed.error().message);
  } else {
    spdlog::warn(
        "a command or a request did not stop; all writes are committed, and the next "
        "mount will recover the store");
  }
  dirty_limit.reset();
  std::_Exit(EXIT_FAILURE);
}

// Serves the tree and commands until it is unmounted or a signal comes. The caller closes the store
// and then tells `control` how that went.
Status serve(Engine& engine, const Plan& plan, const StopSignal& stop, const Json& about,
             const std::function<void()>& on_ready, std::unique_ptr<ControlServer>& control) {
  TRY(prepare_directory(plan.directory, engine));
  mounted::MountOptions options = plan.options;
  options.read_only = engine.is_read_only();
  Status served;  // To be read once the session has stopped.
  const auto on_end = [&served](Status status) {
    served = std::move(status);
    StopSignal::raise();
  };
  const std::unique_ptr<mounted::Session> session =
      TRY(mounted::Session::mount(engine, plan.config, plan.directory, options, on_end));
  const std::optional<Mount> mount = mount_at(plan.directory);
  if (!mount) return fail(Fault::kIo, "{}: is missing from the mount table", plan.directory);
  std::unique_ptr<DirtyLimit> dirty_limit = limit_dirty_memory(plan, *mount);
  control = TRY(ControlServer::start(
      mount->device, [&](const Json& request, const Progress& progress, const Streams& streams) {
        Result<Json> result = run_command(engine, request, progress, streams);
        if (result && request.at("command") == "status") (*result)["daemon"] = about;
        return result;
      }));
  on_ready();

  stop.wait();
  const auto deadline = std::chrono::steady_clock::now() + kStoppingTimeout;
  const std::array stopping{std::async(std::launch::async, [&] { control->stop(); }),
                            std::async(std::launch::async, [&] { session->stop(); })};
  for (const std::future<void>& each : stopping) {
    if (each.wait_until(deadline) != std::future_status::ready)
      commit_and_leave(engine, *session, *mount, dirty_limit);
  }
  // Every acknowledged write becomes durable before the disk vanishes from under its users.
  Status flushed = engine.flush();
  keep_newer_mount(*session, *mount);
  return flushed ? served : flushed;
}

Status run_daemon(const Plan& plan, const std::function<void()>& on_ready) {
  const StopSignal stop;
  const bool is_flusher = become_io_flusher();
  const bool read_only = plan.options.read_only;
  OpeningOptions opening = plan.opening;
  if (!is_flusher) opening.memory_limit = plan.memory_limit;
  const Json about{{"pid", ::getpid()},
                   {"mount", plan.directory},
                   {"io_flusher", is_flusher},
                   {"direct_io", opening.memory_limit.has_value()}};
  OpenStore store =
      TRY(open_store(plan.config, read_only ? Purpose::kServeReadOnly : Purpose::kServe, opening));
  std::unique_ptr<Engine>& engine = store.engine;
  if (const sphere::RecoveryReport& recovery = engine->recovery(); !recovery.was_clean) {
    spdlog::info("{}: recovered from a crash, replaying {} log records", plan.config,
                 recovery.records_redone);
  }
  std::unique_ptr<ControlServer> control;
  const Status served = serve(*engine, plan, stop, about, on_ready, control);
  const Status closed = engine->close();
  engine.reset();  // Unlocks the store.
  if (control) control->announce_exit(served ? closed : served);
  return served ? closed : served;
}

}  // namespace

Status mount(const MountArguments& arguments) {
  Plan plan;
  plan.config = TRY(real_path(arguments.config));
  plan.directory = TRY(real_path(arguments.directory));
  plan.options = TRY(mounted::parse_mount_options(arguments.options));
  plan.opening = {arguments.takeover, arguments.wait_seconds};
  if (!plan.options.read_only) plan.memory_limit = legacy_memory_limit();
  if (arguments.foreground) return run_daemon(plan, tell_service_manager_of_readiness);

  Background background = TRY(Background::fork());
  if (!background.is_child()) return background.wait_for_child();
  bool ready = false;
  Status status = run_daemon(plan, [&] {
    ready = true;
    background.report_ready();
    spdlog::info("{}: mounted at {}", plan.config, plan.directory);
  });
  if (status && ready) spdlog::info("{}: unmounted", plan.config);
  if (status || ready) return status;
  background.report_failure(status.error());  // The parent prints it.
  return {};
}

}  // namespace logstor::cli
