// Lists, attaches and detaches loop devices, which are named as "/dev/loopN". Nothing here takes a
// lock or keeps shared state. The free functions cannot fail: they treat whatever they cannot read
// as absent. The methods of LoopDevice fail with the system error, and most need root.
#pragma once

#include <vector>

#include "cli/system/image_layout.h"
#include "cli/system/mounts.h"

namespace logstor::cli {

// Returns each attached loop device, with the path by which its file was opened. This reads only
// sysfs, so a hung mount cannot block it. loop_search.h finds the devices of a store.
std::vector<std::pair<std::string, std::string>> list_loop_devices();
// Returns a token that differs each time the device is attached, or an empty string while it is
// detached. The token is the kernel's diskseq, or before Linux 5.15 the path of the device's file.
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
// Returns the mounts of `table` that are on one of `devices`, in the table's order.
std::vector<MountEntry> mounts_on(const std::vector<BlockDevice>& devices,
                                  std::vector<MountEntry> table);
// Returns whether one of `devices` is also built on a device that is not among them.
bool spans_other_devices(const std::vector<BlockDevice>& devices);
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
