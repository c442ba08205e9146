// Finds, sets up and releases loop devices. Each is named as "/dev/loopN".
#pragma once

#include <vector>

#include "cli/system/image_layout.h"
#include "cli/system/mounts.h"

namespace logstor::cli {

// Those on the images whose real path starts with `prefix`. These two call into no mount.
std::vector<std::string> loop_devices_on(const std::string& prefix);
std::vector<std::string> loop_devices_of(const std::string& image);
// Differs each time that the device is attached, and is empty while it is not.
std::string attachment_of(const std::string& device);

struct BlockDevice {
  std::string path;
  std::string number;  // "MAJOR:MINOR"
  bool is_topmost;
};
// The devices, their partitions, and whatever device-mapper or md has built on them.
std::vector<BlockDevice> devices_built_on(const std::vector<std::string>& loops);
bool is_on(const MountEntry& mount, const BlockDevice& device);
// Whether it is mounted, in any namespace, or otherwise claimed. So is a disk whose partition is.
bool is_claimed(const std::string& device);

struct LoopSettings {
  unsigned sector_size;
  bool is_read_only = false;
  // Shows only this part of the image, and lets go of it once the device is no longer used.
  std::optional<ImagePart> transient_part{};
};

class LoopDevice {
 public:
  // With direct I/O.
  static Result<LoopDevice> attach(const sphere::Descriptor& image, const LoopSettings& settings);
  static Result<LoopDevice> open(const std::string& device);

  const std::string& name() const { return name_; }
  bool shows_whole_image() const;
  Result<unsigned> sector_size() const;
  // To the size that the kernel last heard from the image.
  Status update_size() const;
  // Adds those that the kernel has not found itself: it may be built to read no partition tables.
  void add_partitions(const ImageLayout& layout) const;
  // Flushes first. Fails with kBusy, and leaves it attached, if it is claimed.
  static Status detach(const std::string& device);

 private:
  LoopDevice(std::string name, sphere::Descriptor handle)
      : name_(std::move(name)), handle_(std::move(handle)) {}

  std::string name_;
  sphere::Descriptor handle_;
};

}  // namespace logstor::cli
