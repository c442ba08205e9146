#include <boost/filesystem/path.hpp>

#include "cli/commands/commands.h"
#include "cli/system/loop_devices.h"
#include "cli/system/loop_search.h"
#include "core/base/sizes.h"
#include "store/device/ceph/ceph.h"

namespace logstor::cli {
namespace {

// Makes the path absolute. The last component is not resolved, because it may be a stable link such
// as those in /dev/disk/by-id.
Result<std::string> path_for_daemon(const std::string& path) {
  const boost::filesystem::path given(path);
  const std::string directory =
      TRY(real_path(given.has_parent_path() ? given.parent_path().string() : "."));
  return (directory / given.filename()).string();
}

bool lies_in_store(const Mount& mount, const std::string& path) {
  const std::string real = real_path(path).value_or(path);
  const std::vector<MountEntry> mounts = list_all_mounts();
  if (path_in_tree(mount, real, mounts)) return true;
  const std::string directory = real.substr(0, std::max<size_t>(real.rfind('/'), 1)) + '/';
  const auto holds_it = [&](const BlockDevice& device) {
    return real_path(device.path) == real ||
           std::ranges::any_of(mounts, [&](const MountEntry& each) {
             return is_on(each, device) && directory.starts_with(each.directory + '/');
           });
  };
  return std::ranges::any_of(devices_built_on(loop_devices_depending_on(mount)), holds_it);
}

}  // namespace

Result<Json> segment_request(const std::string& store, const std::string& path,
                             const std::optional<std::string>& size) {
  std::string whole = path;
  if (!sphere::is_rbd_path(path)) {
    whole = TRY(path_for_daemon(path));
    // With a segment inside its own store, the daemon would deadlock.
    const std::optional<Mount> mount = mount_of(TRY(real_path(store)));
    if (mount && lies_in_store(*mount, whole)) {
      return fail(Fault::kInvalid, "{}: is kept in the store itself; choose another path", whole);
    }
  }
  Json request{{"command", "segment-add"},
               {"path", std::vector<uint8_t>(whole.begin(), whole.end())}};
  if (!size) return request;
  const uint64_t bytes = TRY(sphere::within("SIZE", parse_size(*size)));
  TRY(check_size_limit("SIZE", bytes));
  request["size"] = bytes;
  return request;
}

}  // namespace logstor::cli
