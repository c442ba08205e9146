// The commands that put an image behind a loop device: attach, detach and browse.
#include <fcntl.h>
#include <fmt/format.h>
#include <spdlog/spdlog.h>
#include <sys/file.h>
#include <sys/mount.h>

#include "cli/commands/commands.h"
#include "cli/system/loop_devices.h"
#include "cli/system/loop_search.h"
#include "fuse/tree/inode_number.h"

namespace logstor::cli {
namespace {

// Returns the store's mount, if this process may enter it.
Result<Mount> enterable_mount_of(const std::string& store) {
  const std::optional<Mount> mount = mount_of(TRY(real_path(store)));
  if (!mount) return fail(Fault::kInvalid, "{}: no store is mounted here", store);
  if (::access(mount->directory.c_str(), X_OK) == 0) return *mount;
  Failure refusal = sphere::fail_errno(errno, mount->directory, "enter");
  if (refusal.value().fault == Fault::kDenied && ::geteuid() == 0 && mount->owner != 0) {
    refusal.value().message += fmt::format(
        "; user {} has mounted it, and FUSE keeps even root out. Add the line `user_allow_other` "
        "to /etc/fuse.conf, and have that user mount the store again",
        mount->owner);
  }
  return refusal;
}

// Returns the path in the tree of the image called `name`, with no symbolic links.
Result<std::string> find_image(const Mount& mount, const std::string& name) {
  const std::vector<MountEntry> table = list_all_mounts();
  for (const std::string& path : {name, "snapshots/" + name, path_of_image(name)}) {
    const Result<std::string> real =
        real_path(path.starts_with('/') ? path : fmt::format("{}/{}", mount.directory, path));
    std::string image = real ? path_in_tree(mount, *real, table).value_or("") : "";
    if (image == "disk.img" || image.starts_with("snapshots/") ||
        (image.starts_with("clones/") && image.ends_with(".img"))) {
      return image;
    }
  }
  return fail(Fault::kNotFound, "{}: has no image \"{}\"; name disk.img, a snapshot or a clone",
              mount.directory, name);
}

Result<ImagePart> choose_filesystem(const ImageLayout& layout, const BrowseArguments& arguments) {
  std::vector<ImagePart> found;
  std::vector<std::string> choices;
  for (const ImagePart& part : layout.parts) {
    if (part.is_filesystem && arguments.partition.value_or(part.number) == part.number)
      found.push_back(part);
    const std::string type = part.type.empty() ? "nothing known" : part.type;
    choices.push_back(part.number == 0 ? type
                                       : fmt::format("{} in partition {}", type, part.number));
  }
  if (found.size() == 1) return found.front();
  return fail(Fault::kInvalid, "snapshot {} holds {}; {}", arguments.snapshot,
              fmt::join(choices, ", "),
              found.empty() && !arguments.partition
                  ? "there is no filesystem to mount, so clone it and attach that"
                  : "choose one filesystem, with --partition if it is in one");
}

const char* options_to_browse(const std::string& type, bool can_replay) {
  if (type == "xfs") return can_replay ? "nouuid" : "nouuid,norecovery";
  if (type == "btrfs" && !can_replay) return "rescue=nologreplay";
  return (type == "ext3" || type == "ext4") && !can_replay ? "noload" : "";
}

}  // namespace

Result<std::string> attach(const std::string& store, const std::string& image,
                           std::optional<unsigned> sector_size) {
  const Mount mount = TRY(enterable_mount_of(store));
  const std::string in_tree = TRY(find_image(mount, image));
  const std::string path = mount.directory + '/' + in_tree;
  // The lock keeps concurrent commands from attaching the image twice. Two loop devices on one
  // image would each have a cache of their own.
  const sphere::Descriptor turn(::open(mount.directory.c_str(), O_RDONLY | O_CLOEXEC));
  ::flock(turn.get(), LOCK_EX);
  const bool is_read_only =
      in_tree.starts_with("snapshots/") || (::access(path.c_str(), W_OK) != 0 && errno == EROFS);
  const sphere::Descriptor file(
      ::open(path.c_str(), (is_read_only ? O_RDONLY : O_RDWR) | O_CLOEXEC));
  if (!file) return sphere::fail_errno(errno, path, "open");

  for (const std::string& name : loop_devices_of(mount, in_tree)) {
    const LoopDevice device = TRY(LoopDevice::open(name));
    if (!device.shows_whole_image()) continue;
    const unsigned in_use = TRY(device.sector_size());
    if (sector_size.value_or(in_use) != in_use) {
      return fail(Fault::kBusy, "{}: has {} with sectors of {} bytes; detach it first", name, path,
                  in_use);
    }
    const ImageLayout layout = TRY(examine_image(file, path, in_use));
    TRY(device.update_size());
    device.add_partitions(layout);
    return name;
  }
  const ImageLayout layout = TRY(examine_image(file, path, sector_size));
  const LoopDevice device = TRY(LoopDevice::attach(file, {layout.sector_size, is_read_only}));
  device.add_partitions(layout);
  return device.name();
}

Status detach(const std::string& store, const std::string& image) {
  const Mount mount = TRY(enterable_mount_of(store));
  const std::string in_tree = TRY(find_image(mount, image));
  const std::vector<std::string> devices = loop_devices_of(mount, in_tree);
  if (devices.empty())
    return fail(Fault::kNotFound, "{}/{}: is not attached", mount.directory, in_tree);
  for (const std::string& device : devices) TRY(LoopDevice::detach(device));
  return {};
}

// The mount keeps the loop device alive, and the loop device keeps the scratch image open. So
// unmounting releases all three, and this process need not stay to clean up.
Status browse(const BrowseArguments& arguments) {
  const Mount mount = TRY(enterable_mount_of(arguments.store));
  const std::string& tree = mount.directory;
  const std::string snapshot =
      tree + '/' + TRY(find_image(mount, "snapshots/" + arguments.snapshot));
  const std::string directory = TRY(real_path(arguments.directory));
  const std::string path = fmt::format("{}/clones/{}{}", tree, mounted::kScratchPrefix,
                                       snapshot.substr(snapshot.rfind('/') + 1));
  sphere::Descriptor image(::open(path.c_str(), O_RDWR | O_CLOEXEC));
  const bool can_replay = static_cast<bool>(image);
  if (!can_replay && (errno == EROFS || errno == ENOSPC)) {
    spdlog::warn(
        "{}: is full or read-only, so what is only in the filesystem's journal is left out", tree);
    image = sphere::Descriptor(::open(snapshot.c_str(), O_RDONLY | O_CLOEXEC));
  }
  if (!image) return sphere::fail_errno(errno, snapshot, "make a writable copy for its journal");

  const ImageLayout layout = TRY(examine_image(image, snapshot, arguments.sector_size));
  const ImagePart part = TRY(choose_filesystem(layout, arguments));
  if (part.type == "btrfs" && can_replay) TRY(randomize_btrfs_uuid(image, snapshot, part));
  const LoopDevice device = TRY(LoopDevice::attach(image, {layout.sector_size, !can_replay, part}));
  if (::mount(device.name().c_str(), directory.c_str(), part.type.c_str(),
              MS_RDONLY | MS_NOSUID | MS_NODEV, options_to_browse(part.type, can_replay)) == 0) {
    return {};
  }
  return sphere::fail_errno(errno, directory,
                            fmt::format("mount the {} of {}", part.type, snapshot));
}

}  // namespace logstor::cli
