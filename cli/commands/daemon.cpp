#include "cli/commands/daemon.h"

#include <spdlog/spdlog.h>

#include <boost/filesystem/operations.hpp>

#include "cli/commands/daemon_process.h"
#include "cli/commands/stop_helper.h"
#include "cli/control/server.h"
#include "cli/system/dirty_limit.h"
#include "cli/system/loop_search.h"
#include "cli/system/mounts.h"
#include "fuse/session/session.h"
#include "store/base/threads.h"

namespace logstor::cli {
namespace {

namespace fs = boost::filesystem;

// How long a stopping daemon waits for running commands and requests. This leaves time to commit
// within ten seconds.
constexpr auto kStoppingTimeout = std::chrono::seconds(5);

// Checks that the directory can be mounted on, and clears the dead mounts of a killed daemon from
// it.
Status prepare_directory(const std::string& directory, const Engine& engine) {
  while (const std::optional<Mount> old = mount_at(directory)) {
    if (is_dead(*old) != true) {
      return fail(Fault::kBusy, "{}: {} is mounted here; choose another folder", directory,
                  old->config);
    }
    for (const std::string& device : loop_devices_by_path(*old)) {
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

std::unique_ptr<DirtyLimit> limit_dirty_memory(const MountPlan& plan, const Mount& mount) {
  if (!plan.memory_limit) return nullptr;
  Result<std::unique_ptr<DirtyLimit>> started = DirtyLimit::start(mount, *plan.memory_limit);
  if (started) return std::move(*started);
  spdlog::warn("{}; the daemon may stall at its memory limit", started.error().message);
  return nullptr;
}

// A group that does not exist must not keep a disk from its users.
Gatekeeper gatekeeper_for(const Mount& mount, const MountPlan& plan, const Config& config) {
  std::optional<gid_t> monitoring_group;
  if (!config.monitoring_group.empty()) {
    if (const Result<gid_t> group = find_group(config.monitoring_group)) {
      monitoring_group = *group;
    } else {
      spdlog::warn("{}: {}; monitoring.group is ignored", plan.config, group.error().message);
    }
  }
  return {mount, ProofFile(plan.config, config), monitoring_group};
}

// Returns a number that changes whenever a read, a write, a flush or a discard has been served.
uint64_t activity_of(Engine& engine) {
  uint64_t sum = 0;
  for (const Traffic::Tally& tally : engine.monitor().traffic().tallies())
    sum += tally.nanoseconds.load();
  return sum;
}

// One run of the daemon, from opening the store to closing it. Construct it before starting any
// thread.
class Daemon {
 public:
  explicit Daemon(const MountPlan& plan) : plan_(plan) {}

  Status run(const std::function<void()>& on_ready) {
    TRY(open());
    Status served = sphere::catching([&] { return start(); });
    if (served) {
      on_ready();
      served = serve_until_stopped();
    }
    if (control_) control_->stop();
    watchdog_.reset();
    dirty_limit_.reset();
    session_.reset();
    const Status closed = store_.engine->close();
    store_.engine.reset();  // Unlocks the store.
    if (control_) control_->announce_exit(served ? closed : served);
    return served ? closed : served;
  }

 private:
  Status open() {
    const bool is_flusher = become_io_flusher();
    OpeningOptions opening = plan_.opening;
    if (!is_flusher) opening.memory_limit = plan_.memory_limit;
    about_ = {{"pid", ::getpid()},
              {"mount", plan_.directory},
              {"io_flusher", is_flusher},
              {"direct_io", opening.memory_limit.has_value()}};
    const Purpose purpose = plan_.options.read_only ? Purpose::kServeReadOnly : Purpose::kServe;
    store_ = TRY(open_store(plan_.config, purpose, opening));
    if (const sphere::RecoveryReport& recovery = store_.engine->recovery(); !recovery.was_clean) {
      spdlog::info("{}: recovered from a crash, replaying {} log records", plan_.config,
                   recovery.records_redone);
    }
    return {};
  }

  // Takes all that stopping will need, too, because by then there may be no thread to be had.
  Status start() {
    Engine& engine = *store_.engine;
    TRY(prepare_directory(plan_.directory, engine));
    mounted::MountOptions options = plan_.options;
    options.read_only = engine.is_read_only();
    stop_helper_ = TRY(StopHelper::prepare());
    watchdog_ = TRY(Watchdog::start([this] { commit_and_leave(); }));
    session_ = TRY(mounted::Session::mount(engine, plan_.config, plan_.directory, options));
    const std::optional<Mount> mount = mount_at(plan_.directory);
    if (!mount) return fail(Fault::kIo, "{}: is missing from the mount table", plan_.directory);
    mount_ = *mount;
    dirty_limit_ = limit_dirty_memory(plan_, mount_);
    // Before the tree is served, so that whoever sees disk.img can also give commands.
    control_ = TRY(ControlServer::start(gatekeeper_for(mount_, plan_, store_.config),
                                        std::bind_front(&Daemon::handle, this)));
    TRY(session_->serve([this](Status status) {
      session_outcome_ = std::move(status);
      has_session_ended_.store(true);
      StopSignal::raise();
    }));
    sphere::keep_memory_reserve();
    return {};
  }

  Result<Json> handle(const Json& request, const Progress& progress, const Streams& streams) const {
    Result<Json> result = run_command(*store_.engine, request, progress, streams);
    if (result && request.at("command") == "status") (*result)["daemon"] = about_;
    return result;
  }

  // Serves the tree and commands until the tree is unmounted or a signal comes.
  Status serve_until_stopped() {
    stop_signal_.wait();
    if (!has_session_ended_.load()) {
      const Status torn_down = sphere::catching([&] {
        return stop_helper_->tear_down(mount_, [&] { return activity_of(*store_.engine); });
      });
      if (!torn_down) {
        spdlog::error("{}: {}; the filesystems on its images may lose their latest changes",
                      plan_.directory, torn_down.error().message);
      }
    }
    watchdog_->arm(kStoppingTimeout);
    control_->interrupt();
    session_->stop();
    control_->stop();
    watchdog_.reset();
    // Every acknowledged write becomes durable before the disk vanishes from under its users.
    Status flushed = store_.engine->flush();
    keep_newer_mount(*session_, mount_);
    return flushed ? session_outcome_ : flushed;
  }

  // Exits without closing the store, because a thread is stuck (for instance an import whose source
  // hangs). All acknowledged writes are committed first, so this is a crash that loses nothing.
  [[noreturn]] void commit_and_leave() {
    const Status flushed = sphere::catching([&] {
      keep_newer_mount(*session_, mount_);
      session_->unmount();
      return store_.engine->flush();
    });
    if (!flushed) {
      spdlog::error("{}", flushed.error().message);
    } else {
      spdlog::warn(
          "a command or a request did not stop; all writes are committed, and the next "
          "mount will recover the store");
    }
    dirty_limit_.reset();
    std::_Exit(EXIT_FAILURE);
  }

  const MountPlan& plan_;
  const StopSignal stop_signal_;
  std::optional<StopHelper> stop_helper_;
  Json about_;
  OpenStore store_;
  Mount mount_{};
  Status session_outcome_;  // To be read once the session has stopped.
  std::atomic<bool> has_session_ended_ = false;
  std::unique_ptr<mounted::Session> session_;
  std::unique_ptr<DirtyLimit> dirty_limit_;
  std::unique_ptr<ControlServer> control_;
  std::unique_ptr<Watchdog> watchdog_;
};

}  // namespace

Status run_daemon(const MountPlan& plan, const std::function<void()>& on_ready) {
  return sphere::catching([&] { return Daemon(plan).run(on_ready); });
}

}  // namespace logstor::cli
