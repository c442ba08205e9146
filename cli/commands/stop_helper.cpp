#include "cli/commands/stop_helper.h"

#include <spdlog/spdlog.h>

#include "cli/system/child_process.h"
#include "cli/system/teardown.h"

namespace logstor::cli {
namespace {

// systemd kills a login session's processes 90 seconds after SIGTERM, and the daemon has yet to
// commit.
constexpr auto kTeardownTimeout = std::chrono::seconds(75);
constexpr auto kTeardownStall = std::chrono::seconds(20);
constexpr auto kActivityCheck = std::chrono::seconds(1);
constexpr int kHelperStartTries = 40;
constexpr auto kHelperStartRetry = std::chrono::milliseconds(50);

// Every other message of the helper is a line for the log, which has no zero byte.
constexpr std::string_view kTeardownDone{"\0", 1};

Result<std::unique_ptr<ChildProcess>> start_stop_helper(const Mount& mount) {
  const ChildProcess::Job job = [&](const Link& daemon) {
    tear_down_filesystems(mount, [&](const std::string& line) { daemon.send(line); });
    daemon.send(kTeardownDone);
  };
  // The kernel frees the placeholder's place a moment after its thread has been joined.
  for (int tries = 1;; ++tries) {
    Result<std::unique_ptr<ChildProcess>> helper = ChildProcess::start("stop-helper", job);
    if (helper || tries == kHelperStartTries) return helper;
    std::this_thread::sleep_for(kHelperStartRetry);
  }
}

}  // namespace

Result<StopHelper> StopHelper::prepare() {
  return StopHelper(TRY(Watchdog::start([] {})));
}

Status StopHelper::tear_down(const Mount& mount, const std::function<uint64_t()>& activity) {
  placeholder_.reset();
  const std::unique_ptr<ChildProcess> helper = TRY(start_stop_helper(mount));
  const Link& link = helper->link();
  const Link::Clock::time_point start = Link::Clock::now();
  Link::Clock::time_point last_progress = start;
  for (uint64_t seen = activity();;) {
    const std::optional<std::string> line =
        TRY(sphere::within("stop-helper", link.receive(Link::Clock::now() + kActivityCheck)));
    if (line == kTeardownDone) return {};
    if (line) spdlog::info("{}", *line);
    const Link::Clock::time_point now = Link::Clock::now();
    if (const uint64_t served = activity(); std::exchange(seen, served) != served || line)
      last_progress = now;
    if (now > start + kTeardownTimeout || now > last_progress + kTeardownStall) {
      return fail(Fault::kBusy, "gave up syncing and unmounting after {} seconds",
                  std::chrono::floor<std::chrono::seconds>(now - start).count());
    }
  }
}

}  // namespace logstor::cli
