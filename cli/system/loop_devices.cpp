#include "cli/system/loop_devices.h"

#include <fcntl.h>
#include <linux/blkpg.h>
#include <linux/fs.h>
#include <linux/loop.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include <boost/filesystem/operations.hpp>
#include <fstream>
#include <thread>

namespace logstor::cli {
namespace {

namespace fs = boost::filesystem;
using sphere::Descriptor, sphere::fail_errno;

constexpr const char* kLoopControl = "/dev/loop-control";
// Another program can take a free device first.
constexpr int kAttachTries = 64;
// udev opens a device for a moment after each change.
constexpr auto kDetachTimeout = std::chrono::seconds(3);

std::vector<fs::path> entries_of(const fs::path& directory) {
  std::vector<fs::path> entries;
  boost::system::error_code error;
  for (fs::directory_iterator it(directory, error), end; !error && it != end; it.increment(error))
    entries.push_back(it->path());
  std::ranges::sort(entries);
  return entries;
}

fs::path sysfs_of(const std::string& device) {
  return "/sys/class/block" / fs::path(device).filename();
}

// Empty if there is none.
std::string attribute(const fs::path& device, const char* name) {
  std::string text;
  std::getline(std::ifstream((device / name).string()), text, '\0');
  if (text.ends_with('\n')) text.pop_back();
  return text;
}

}  // namespace

std::vector<std::pair<std::string, std::string>> list_loop_devices() {
  constexpr std::string_view kUnlinked = " (deleted)";
  std::vector<std::pair<std::string, std::string>> loops;
  for (const fs::path& device : entries_of("/sys/block")) {
    std::string file = attribute(device, "loop/backing_file");
    if (file.ends_with(kUnlinked)) file.resize(file.size() - kUnlinked.size());
    if (!file.empty()) loops.emplace_back("/dev/" + device.filename().string(), std::move(file));
  }
  return loops;
}

std::string attachment_of(const std::string& device) {
  const fs::path directory = sysfs_of(device);
  const std::string file = attribute(directory, "loop/backing_file");
  const std::string sequence = attribute(directory, "diskseq");
  return file.empty() || sequence.empty() ? file : sequence;
}

std::vector<BlockDevice> devices_built_on(const std::vector<std::string>& loops) {
  std::vector<BlockDevice> devices;
  std::vector<fs::path> rest;
  std::transform(loops.rbegin(), loops.rend(), std::back_inserter(rest), sysfs_of);
  while (!rest.empty()) {
    const fs::path next = rest.back();
    rest.pop_back();
    const size_t others = rest.size();
    std::ranges::copy(entries_of(next / "holders"), std::back_inserter(rest));
    for (const fs::path& entry : entries_of(next)) {
      if (!attribute(entry, "partition").empty()) rest.push_back(entry);
    }
    devices.push_back(
        {"/dev/" + next.filename().string(), attribute(next, "dev"), rest.size() == others});
  }
  return devices;
}

bool is_on(const MountEntry& mount, const BlockDevice& device) {
  if (mount.type != "btrfs") return mount.device == device.number;
  // Btrfs shows a device number of its own, and the real device only as its source.
  struct stat info {};
  return ::stat(mount.source.c_str(), &info) == 0 ? device_text(info.st_rdev) == device.number
                                                  : mount.source == device.path;
}

std::vector<MountEntry> mounts_on(const std::vector<BlockDevice>& devices,
                                  std::vector<MountEntry> table) {
  std::erase_if(table, [&](const MountEntry& mount) {
    return std::ranges::none_of(devices, std::bind_front(is_on, std::cref(mount)));
  });
  return table;
}

bool spans_other_devices(const std::vector<BlockDevice>& devices) {
  for (const BlockDevice& device : devices) {
    for (const fs::path& below : entries_of(sysfs_of(device.path) / "slaves")) {
      if (std::ranges::count(devices, attribute(below, "dev"), &BlockDevice::number) == 0)
        return true;
    }
  }
  return false;
}

bool is_claimed(const std::string& device) {
  return !Descriptor(::open(device.c_str(), O_RDONLY | O_EXCL | O_CLOEXEC)) && errno == EBUSY;
}

Result<LoopDevice> LoopDevice::attach(const Descriptor& image, const LoopSettings& settings) {
  const Descriptor control(::open(kLoopControl, O_RDWR | O_CLOEXEC));
  if (!control) return fail_errno(errno, kLoopControl, "open it, as only root may");
  loop_config config{};
  config.fd = static_cast<uint32_t>(image.get());
  config.block_size = settings.sector_size;
  config.info.lo_flags = settings.transient_part ? LO_FLAGS_AUTOCLEAR : LO_FLAGS_PARTSCAN;
  config.info.lo_flags |= LO_FLAGS_DIRECT_IO;
  if (settings.is_read_only) config.info.lo_flags |= LO_FLAGS_READ_ONLY;
  if (settings.transient_part) {
    config.info.lo_offset = settings.transient_part->offset;
    config.info.lo_sizelimit = settings.transient_part->size;
  }
  for (int tries = 1;; ++tries) {
    const int number = ::ioctl(control.get(), LOOP_CTL_GET_FREE);
    if (number < 0) return fail_errno(errno, kLoopControl, "find a free loop device");
    std::string name = fmt::format("/dev/loop{}", number);
    Descriptor handle(::open(name.c_str(), O_RDWR | O_CLOEXEC));
    if (handle && ::ioctl(handle.get(), LOOP_CONFIGURE, &config) == 0)
      return LoopDevice(std::move(name), std::move(handle));
    if ((errno != EBUSY && errno != ENXIO) || tries == kAttachTries)
      return fail_errno(errno, name, "set up");
    std::this_thread::sleep_for(std::chrono::milliseconds(tries));
  }
}

Result<LoopDevice> LoopDevice::open(const std::string& device) {
  Descriptor handle(::open(device.c_str(), O_RDONLY | O_CLOEXEC));
  if (!handle) return fail_errno(errno, device, "open");
  return LoopDevice(device, std::move(handle));
}

bool LoopDevice::shows_whole_image() const {
  return attribute(sysfs_of(name_), "loop/offset") == "0" &&
         attribute(sysfs_of(name_), "loop/sizelimit") == "0";
}

Result<unsigned> LoopDevice::sector_size() const {
  unsigned size = 0;
  if (::ioctl(handle_.get(), BLKSSZGET, &size) != 0) return fail_errno(errno, name_, "examine");
  return size;
}

Status LoopDevice::update_size() const {
  if (::ioctl(handle_.get(), LOOP_SET_CAPACITY) == 0) return {};
  return fail_errno(errno, name_, "resize");
}

void LoopDevice::add_partitions(const ImageLayout& layout) const {
  for (const ImagePart& part : layout.parts) {
    if (part.number == 0) continue;
    blkpg_partition partition{};
    partition.start = static_cast<long long>(part.offset);
    partition.length = static_cast<long long>(part.size);
    partition.pno = part.number;
    blkpg_ioctl_arg request{BLKPG_ADD_PARTITION, 0, sizeof(partition), &partition};
    ::ioctl(handle_.get(), BLKPG, &request);  // It refuses one that is there.
  }
}

Status LoopDevice::detach(const std::string& device) {
  const std::string image = attribute(sysfs_of(device), "loop/backing_file");
  {
    const Descriptor handle(::open(device.c_str(), O_RDONLY | O_EXCL | O_CLOEXEC));
    if (!handle && errno == EBUSY)
      return fail(Fault::kBusy, "{}: is in use; unmount what is on it first", device);
    if (!handle) return fail_errno(errno, device, "open");
    const int flushed = ::fsync(handle.get()) == 0 ? 0 : errno;
    if (::ioctl(handle.get(), LOOP_CLR_FD) != 0 && errno != ENXIO)
      return fail_errno(errno, device, "detach");
    if (flushed != 0) return fail_errno(flushed, device, "flush it before detaching");
  }
  const auto deadline = std::chrono::steady_clock::now() + kDetachTimeout;
  while (attribute(sysfs_of(device), "loop/backing_file") == image) {
    if (std::chrono::steady_clock::now() > deadline) {
      return fail(Fault::kBusy, "{}: is open in another program, and detaches when that closes it",
                  device);
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
  return {};
}

}  // namespace logstor::cli
