#include <spdlog/spdlog.h>

#include "cli/commands/commands.h"
#include "cli/control/client.h"
#include "cli/system/freeze.h"

namespace logstor::cli {

Result<Json> create_frozen_snapshot(const std::string& store, const Json& request) {
  const std::optional<Mount> mount = mount_of(TRY(real_path(store)));
  const std::string image = path_of_image(request.value("image", "disk.img"));
  std::optional<Result<Json>> created;
  Result<size_t> frozen = 0;
  if (mount) {
    frozen = while_frozen(*mount, image, [&] { created = ask(*mount, request); });
  } else {
    created = run_on_store(store, request);
  }
  if (!created) return Failure(frozen.error());
  Json result = TRY(*created);
  const std::string number = to_text(result.at("number"));
  TRY(sphere::within(fmt::format("snapshot {} was taken, but does not count as frozen", number),
                     frozen));
  // The snapshot is marked as frozen only now. If this command is killed, the filesystems thaw, and
  // the daemon may still take the snapshot after that.
  if (*frozen != 0) {
    TRY(ask(*mount, {{"command", "snapshot-mark-frozen"}, {"snapshot", number}}));
  } else {
    spdlog::warn("{}: nothing is mounted from it, so nothing was frozen", image);
  }
  result["frozen"] = *frozen != 0;
  return result;
}

}  // namespace logstor::cli
