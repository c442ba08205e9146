// Finds, attaches and detaches loop devices, which are named as "/dev/loopN". Nothing here takes a
// lock or keeps shared state. The free functions cannot fail: they treat whatever they cannot read
// as absent. The methods of LoopDevice fail with the system error, and most need root.
#pragma once

#include <vector>

#include "cli/system/image_layout.h"
#include "cli/system/mounts.h"

namespace logstor::cli {

// loop_devices_on() returns the loop devices whose backing file's path starts with `prefix`, and
// loop_devices_of() those whose backing file is `image`. The paths have no symbolic links. Both
// read only sysfs, so a hung mount cannot block them.
std::vector<std::string> loop_devices_on(const std::string& prefix);
std::vector<std::string> loop_devices_of(const std::string& image);
// Returns a token (the kernel's diskseq) that differs each time the device is attached, or an empty
// string while it is detached.
std::string attachment_of(const std::string& device);

struct BlockDevice {
  std::string path;
  std::string number;  // "MAJOR:MINOR"
  bool is_topmost;
};
// Returns the loop devices, their partitions, and all that device-mapper or md has built on them. A
// device `is_topmost` if it has no partitions and nothing is built on it.
std::vector<BlockDevice> devices_built_on(const std::vector<std::string>& loops);
// Returns whether `mount` is of a filesystem on `device`.
bool is_on(const MountEntry& mount, const BlockDevice& device);
// Returns whether the device is mounted, in any mount namespace, or otherwise open exclusively.
// Returns false if this process may not open the device. A disk also counts as claimed if one of
// its partitions is.
bool is_claimed(const std::string& device);

struct LoopSettings {
  unsigned sector_size;
  bool is_read_only = false;
  // If set, the device covers only this part of the image, and detaches itself when its last user
  // closes it.
  std::optional<ImagePart> transient_part{};
};

// An open descriptor of a loop device. Destroying it detaches only a transient device.
class LoopDevice {
 public:
  // Attaches `image` to a free loop device, with direct I/O. Retries if another program takes the
  // device first.
  static Result<LoopDevice> attach(const sphere::Descriptor& image, const LoopSettings& settings);
  static Result<LoopDevice> open(const std::string& device);

  const std::string& name() const { return name_; }
  // Returns whether the device has neither an offset nor a size limit.
  bool shows_whole_image() const;
  Result<unsigned> sector_size() const;
  // Resizes the device to the image's size, as the kernel last saw it.
  Status update_size() const;
  // Adds the partitions of `layout` that the kernel has not found itself, since a kernel may be
  // built without partition table support. Errors are ignored.
  void add_partitions(const ImageLayout& layout) const;
  // Flushes and detaches the device. Fails with kBusy, and leaves the device attached, if
  // is_claimed() is true of it. If the flush fails, the device is still detached, and the error is
  // returned. Also fails with kBusy if another program still has it open after three seconds; the
  // device then detaches when that program closes it.
  static Status detach(const std::string& device);

 private:
  LoopDevice(std::string name, sphere::Descriptor handle)
      : name_(std::move(name)), handle_(std::move(handle)) {}

  std::string name_;
  sphere::Descriptor handle_;
};

}  // namespace logstor::cli
