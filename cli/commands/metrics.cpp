// `status --prometheus`, which must have something to say about a store that is down.
#include <spdlog/spdlog.h>

#include <boost/filesystem/operations.hpp>

#include "cli/commands/commands.h"
#include "cli/terminal/program.h"
#include "cli/terminal/prometheus.h"

namespace logstor::cli {

Status print_metrics(const std::string& store) {
  const Result<Json> status = run_on_store(store, {{"command", "status"}, {"thorough", true}});
  if (status) return print_result(prometheus_text(*status));
  // A refusal says nothing about the store.
  if (status.failed_with(Fault::kDenied)) return Failure(status.error());

  const std::string path = real_path(store).value_or(store);
  std::optional<Mount> mount = mount_at(path);
  for (const Mount& each : list_mounts()) {
    if (each.config == path) mount = each;
  }
  TRY(print_result(prometheus_text_of_outage(mount ? mount->config : path)));
  if (boost::system::error_code error; !mount && !boost::filesystem::is_directory(path, error))
    return Failure(status.error());
  spdlog::warn("{}", status.error().message);
  return {};
}

}  // namespace logstor::cli
