#include <boost/filesystem/path.hpp>

#include "cli/commands/commands.h"
#include "cli/system/loop_devices.h"
#include "core/config/sizes.h"
#include "store/remote/ceph.h"

namespace logstor::cli {
namespace {

// It keeps the last name, which may be a link such as those in /dev/disk/by-id.
Result<std::string> path_for_daemon(const std::string& path) {
  const boost::filesystem::path given(path);
  const std::string folder =
      TRY(real_path(given.has_parent_path() ? given.parent_path().string() : "."));
  return (folder / given.filename()).string();
}

// The daemon would wait for itself.
Status check_outside(const Mount& mount, const std::string& path) {
  const std::string real = real_path(path).value_or(path);
  const std::string folder = real.substr(0, std::max<size_t>(real.rfind('/'), 1));
  bool is_inside = real.starts_with(mount.folder + '/');
  for (const std::string& loop : loop_devices_on(mount.folder + '/')) {
    for (const BlockDevice& device : devices_built_on(loop)) {
      is_inside = is_inside || real_path(device.path) == real;
      for (const MountEntry& each : list_all_mounts())
        is_inside =
            is_inside || (is_on(each, device) && (folder + '/').starts_with(each.folder + '/'));
    }
  }
  if (!is_inside) return {};
  return fail(Fault::kInvalid, "{}: is kept in the store itself; choose another path", path);
}

}  // namespace

Result<Json> segment_request(const std::string& store, const std::string& path,
                             const std::optional<std::string>& size) {
  std::string whole = path;
  if (!sphere::is_rbd_path(path)) {
    whole = TRY(path_for_daemon(path));
    if (const std::optional<Mount> mount = mount_of(TRY(real_path(store))))
      TRY(check_outside(*mount, whole));
  }
  Json request{{"command", "segment-add"},
               {"path", std::vector<uint8_t>(whole.begin(), whole.end())}};
  if (!size) return request;
  const uint64_t bytes = TRY(sphere::within("SIZE", parse_size(*size)));
  if (bytes > kMaxImageSize) {
    return fail(Fault::kTooLarge, "SIZE can be at most {}", spell_size(kMaxImageSize));
  }
  request["size"] = bytes;
  return request;
}

}  // namespace logstor::cli
