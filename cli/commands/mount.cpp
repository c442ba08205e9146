#include <spdlog/spdlog.h>

#include "cli/commands/commands.h"
#include "cli/commands/daemon.h"
#include "cli/commands/daemon_process.h"
#include "cli/system/memory_limit.h"

namespace logstor::cli {

Status mount(const MountArguments& arguments) {
  MountPlan plan;
  plan.config = TRY(real_path(arguments.config));
  plan.directory = TRY(real_path(arguments.directory));
  plan.options = TRY(mounted::parse_mount_options(arguments.options));
  plan.opening = {arguments.takeover,
                  arguments.wait_seconds ? arguments.wait_seconds : plan.options.wait_seconds};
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
