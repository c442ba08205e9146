#include "cli/system/dirty_limit.h"

#include <linux/netlink.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/socket.h>

#include <array>
#include <fstream>

#include "cli/system/loop_devices.h"
#include "cli/system/loop_search.h"
#include "store/base/threads.h"

namespace logstor::cli {
namespace {

constexpr uint64_t kDirtyShare = 16;         // Each device gets 1/16 of the cgroup's limit.
constexpr uint64_t kWholeRatio = 1'000'000;  // No limit, in parts per million of the machine's.
constexpr int kRescanMs = 1000;              // After a scan that ran out of memory.

std::string knob_of(const std::string& device, const char* name) {
  return fmt::format("/sys/class/bdi/{}/{}", device, name);
}

bool knob_is(const std::string& device, const char* name, uint64_t expected) {
  uint64_t value = 0;
  return std::ifstream(knob_of(device, name)) >> value && value == expected;
}

bool set_knob(const std::string& device, const char* name, uint64_t value) {
  return (std::ofstream(knob_of(device, name)) << value).flush().good();
}

// Returns whether it set a limit. A limit that someone else has set is left alone. A partition has
// no limit of its own, and shares that of its disk.
bool bound_dirty_memory(const std::string& device, uint64_t bytes) {
  if (!knob_is(device, "max_ratio_fine", kWholeRatio) || !knob_is(device, "strict_limit", 0) ||
      !set_knob(device, "max_bytes", bytes)) {
    return false;
  }
  // Otherwise it would apply only once the whole machine has much dirty memory.
  set_knob(device, "strict_limit", 1);
  return true;
}

void lift_dirty_bound(const std::string& device) {
  set_knob(device, "max_ratio_fine", kWholeRatio);
  set_knob(device, "strict_limit", 0);
}

}  // namespace

Result<std::unique_ptr<DirtyLimit>> DirtyLimit::start(const Mount& mount, uint64_t memory_limit) {
  const auto failed = [] {
    return sphere::fail_errno(errno, "/sys/class/bdi", "bound the dirty memory of loop devices");
  };
  // The mount has the same knobs as a disk.
  if (::access(knob_of(mount.device, "max_bytes").c_str(), W_OK) != 0) return failed();
  sphere::Descriptor events(
      ::socket(AF_NETLINK, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, NETLINK_KOBJECT_UEVENT));
  sockaddr_nl from_kernel{};
  from_kernel.nl_family = AF_NETLINK;
  from_kernel.nl_groups = 1;
  if (!events ||
      ::bind(events.get(), reinterpret_cast<sockaddr*>(&from_kernel), sizeof(from_kernel)) != 0) {
    return failed();
  }
  sphere::Descriptor stop(::eventfd(0, EFD_CLOEXEC));
  if (!stop) return failed();
  std::unique_ptr<DirtyLimit> self(
      new DirtyLimit(mount, memory_limit / kDirtyShare, std::move(events), std::move(stop)));
  self->thread_ = TRY(sphere::start_thread([limit = self.get()] { limit->watch(); }));
  return self;
}

DirtyLimit::DirtyLimit(Mount mount, uint64_t bytes, sphere::Descriptor events,
                       sphere::Descriptor stop)
    : mount_(std::move(mount)), bytes_(bytes), events_(std::move(events)), stop_(std::move(stop)) {}

DirtyLimit::~DirtyLimit() {
  ::eventfd_write(stop_.get(), 1);
  if (thread_.joinable()) thread_.join();
}

// A uevent only triggers a rescan of the devices, so it does no harm if some are dropped.
void DirtyLimit::watch() {
  std::array<pollfd, 2> sources{{{stop_.get(), POLLIN, 0}, {events_.get(), POLLIN, 0}}};
  while (sources.front().revents == 0) {
    for (char ignored = 0; ::recv(events_.get(), &ignored, 1, 0) >= 0 || errno == ENOBUFS;) {
    }
    const Status scanned = sphere::catching([&] {
      bound_only(find_devices());
      return Status();
    });
    ::poll(sources.data(), sources.size(), scanned ? -1 : kRescanMs);
  }
  std::ignore = sphere::catching([&] {
    bound_only({});
    return Status();
  });
}

// Remembers the loop devices from earlier scans. After a lazy unmount, an image can no longer be
// found by its path, but the daemon still serves it.
std::set<std::string> DirtyLimit::find_devices() {
  for (const std::string& loop : loop_devices_by_path(mount_))
    attachments_[loop] = attachment_of(loop);
  std::erase_if(attachments_, [](const auto& each) {
    return each.second.empty() || each.second != attachment_of(each.first);
  });
  std::set<std::string> devices;
  for (const auto& [loop, attachment] : attachments_) {
    for (const BlockDevice& device : devices_built_on({loop})) devices.insert(device.number);
  }
  return devices;
}

void DirtyLimit::bound_only(const std::set<std::string>& devices) {
  std::erase_if(bounded_, [&](const std::string& device) {
    if (devices.contains(device)) return false;
    lift_dirty_bound(device);
    return true;
  });
  for (const std::string& device : devices) {
    if (!bounded_.contains(device) && bound_dirty_memory(device, bytes_)) bounded_.insert(device);
  }
}

}  // namespace logstor::cli
