#include "cli/commands/stop_helper.h"

#include <spdlog/spdlog.h>

#include "cli/system/teardown.h"

namespace logstor::cli {
namespace {

// systemd kills a login session's processes 90 seconds after SIGTERM, and the daemon has yet to
// commit.
constexpr auto kTeardownTimeout = std::chrono::seconds(75);
constexpr auto kTeardownStall = std::chrono::seconds(20);
constexpr auto kActivityCheck = std::chrono::seconds(1);

// Every other message of the helper is a line for the log, which has no zero byte.
constexpr std::string_view kTeardownDone{"\0", 1};

// The daemon sends the mount's device number and then its directory.
void help_to_stop(const Link& daemon) {
  const auto next = [&] {
    return daemon.receive(Link::Clock::time_point::max()).value_or(std::nullopt);
  };
  const std::optional<std::string> device = next();
  const std::optional<std::string> directory = next();
  if (!device || !directory) return;
  tear_down_filesystems({*directory, "", *device, ::getuid()},
                        [&](const std::string& line) { daemon.send(line); });
  daemon.send(kTeardownDone);
}

}  // namespace

Result<StopHelper> StopHelper::start() {
  return StopHelper(TRY(ChildProcess::start("stop-helper", help_to_stop)));
}

Status StopHelper::tear_down(const Mount& mount, const std::function<uint64_t()>& activity) {
  if (!process_->link().has_peer()) *this = TRY(start());  // Someone has killed the first one.
  const std::unique_ptr<ChildProcess> helper = std::move(process_);
  const Link& link = helper->link();
  link.send(mount.device);
  link.send(mount.directory);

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
