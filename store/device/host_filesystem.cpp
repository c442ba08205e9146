#include "store/device/host_filesystem.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/statfs.h>

#include <cerrno>

#include "store/base/descriptor.h"
#include "store/base/units.h"

namespace sphere {
namespace {

// The kernel's headers lack these two, or did until lately.
constexpr uint32_t kZfsMagic = 0x2fc12fc1;
constexpr uint32_t kBcachefsMagic = 0xca451a4e;

constexpr uint64_t kReserveSlice = 4 * kMiB;
constexpr uint64_t kReserveSlices = 8;

// Each call that grows the file makes an extent of its own. That matters on Btrfs, which frees an
// extent only as a whole.
Status resize_reserve(int fd, const std::string& directory, uint64_t bytes) {
  const off_t now = ::lseek(fd, 0, SEEK_END);
  const auto wanted = static_cast<off_t>(bytes);
  if (now >= 0 &&
      (wanted > now ? ::fallocate(fd, 0, now, wanted - now) : ::ftruncate(fd, wanted)) == 0) {
    return {};
  }
  const int number = errno;
  if (now >= 0) std::ignore = ::ftruncate(fd, now);  // A failed fallocate() keeps what it got.
  return fail_errno(number, directory, "set space aside");
}

}  // namespace

HostFilesystem HostFilesystem::of(int fd) {
  struct statfs host {};
  if (::fstatfs(fd, &host) != 0) return {};
  switch (static_cast<uint32_t>(host.f_type)) {
    case EXT4_SUPER_MAGIC:
    case TMPFS_MAGIC:
      return {.overwrites_in_place = true, .keeps_errors_for_flush = true};
    case BTRFS_SUPER_MAGIC:
    case XFS_SUPER_MAGIC:  // Once a file has been reflinked, as `cp` does by default.
    case kBcachefsMagic:
      return {.copies_on_write = true, .keeps_errors_for_flush = true};
    case F2FS_SUPER_MAGIC:
    case OVERLAYFS_SUPER_MAGIC:
    case kZfsMagic:  // It copies on write too, but its fallocate() sets nothing aside.
      return {.keeps_errors_for_flush = true};
    default:
      return {};
  }
}

void disable_copy_on_write(int fd) {
  int flags = 0;
  if (::ioctl(fd, FS_IOC_GETFLAGS, &flags) != 0) return;
  flags |= FS_NOCOW_FL;
  ::ioctl(fd, FS_IOC_SETFLAGS, &flags);
}

std::shared_ptr<HostReserve> open_host_reserve(const std::string& directory) {
  const auto file = std::make_shared<Descriptor>(
      ::open(directory.c_str(), O_TMPFILE | O_EXCL | O_RDWR | O_CLOEXEC, S_IRUSR | S_IWUSR));
  if (!*file) return nullptr;
  return std::make_shared<HostReserve>(
      kReserveSlice, kReserveSlices, [file, directory](uint64_t bytes) {
        // Only a lack of space is a reason to refuse data. Otherwise the store does without.
        const Status resized = resize_reserve(file->get(), directory, bytes);
        return resized.failed_with(Fault::kNoSpace) ? resized : Status();
      });
}

}  // namespace sphere
