#include "store/device/posix_host.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/uio.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <boost/filesystem/operations.hpp>
#include <cerrno>

#include "store/base/descriptor.h"
#include "store/base/sector_buffer.h"
#include "store/device/host_filesystem.h"

namespace sphere {
namespace {

// The page cache stores each write in one contiguous piece of memory (a folio). Larger folios are
// slower to allocate, above all in a virtual machine, and slower to overwrite or punch a sector at
// a time.
constexpr size_t kMaxCachedWrite = size_t{64} << 10;

std::string file_identity(const struct stat& info) {
  return fmt::format("file {} {}", info.st_dev, info.st_ino);
}

std::string directory_of(const std::string& path) {
  const boost::filesystem::path parent = boost::filesystem::path(path).parent_path();
  return parent.empty() ? "." : parent.string();
}

bool may_write_anywhere() {
  rlimit limit{};
  return ::getrlimit(RLIMIT_FSIZE, &limit) == 0 && limit.rlim_cur == RLIM_INFINITY;
}

// What files and block devices have in common.
class PosixDevice : public Device {
 public:
  PosixDevice(std::string path, Descriptor fd)
      : path_(std::move(path)),
        fd_(std::move(fd)),
        is_direct_((::fcntl(fd_.get(), F_GETFL) & O_DIRECT) != 0) {}

  const std::string& name() const override { return path_; }

  Result<uint64_t> size() const override {
    const off_t end = ::lseek(fd(), 0, SEEK_END);
    if (end < 0) return fail_errno(errno, path_, "find the size");
    return static_cast<uint64_t>(end);
  }

  Status read(uint64_t offset, MutableBytes out) override {
    if (needs_aligning(out)) {
      SectorBuffer aligned(out.size() / kSectorSize);
      TRY(read(offset, aligned.all()));
      copy_bytes(aligned.all(), out);
      return {};
    }
    while (!out.empty()) {
      const bool was_direct = is_direct();
      const ssize_t done = ::pread(fd(), out.data(), out.size(), static_cast<off_t>(offset));
      if (done < 0 && prepare_retry(was_direct)) continue;
      if (done < 0) return failed("read", offset);
      if (done == 0) return fail(Fault::kIo, "{}: ends before byte {}", path_, offset);
      out = out.subspan(static_cast<size_t>(done));
      offset += static_cast<uint64_t>(done);
    }
    return {};
  }

  Status write(uint64_t offset, Bytes data) override {
    if (is_direct()) return write_with(fd(), 0, offset, data);
    for (size_t done = 0; done < data.size(); done += kMaxCachedWrite) {
      TRY(write_with(fd(), 0, offset + done,
                     data.subspan(done, std::min(kMaxCachedWrite, data.size() - done))));
    }
    return {};
  }

  Status write_durably(uint64_t offset, Bytes data) override {
    return write_with(fd(), RWF_DSYNC, offset, data);
  }

  Status flush() override {
    if (::fdatasync(fd()) != 0) return fail_errno(errno, path_, "flush");
    return {};
  }

  // Without a WAIT flag this call leaves a write-back error for the next flush to report.
  void start_writeback() override { ::sync_file_range(fd(), 0, 0, SYNC_FILE_RANGE_WRITE); }

  void prefetch(uint64_t offset, uint64_t length) override {
    if (is_direct()) return;
    ::posix_fadvise(fd(), static_cast<off_t>(offset), static_cast<off_t>(length),
                    POSIX_FADV_WILLNEED);
  }

  void evict() override { ::posix_fadvise(fd(), 0, 0, POSIX_FADV_DONTNEED); }

 protected:
  int fd() const { return fd_.get(); }
  bool is_direct() const { return is_direct_.load(); }
  Failure in_use() const {
    return fail(Fault::kBusy, "{}: in use by another process; unmount it first", path_);
  }

  Status write_with(int descriptor, int flags, uint64_t offset, Bytes data) {
    if (needs_aligning(data)) {
      SectorBuffer aligned(data.size() / kSectorSize);
      copy_bytes(data, aligned.all());
      return write_with(descriptor, flags, offset, aligned.all());
    }
    while (!data.empty()) {
      const iovec part{const_cast<std::byte*>(data.data()), data.size()};
      const bool was_direct = is_direct();
      const ssize_t done = ::pwritev2(descriptor, &part, 1, static_cast<off_t>(offset), flags);
      if (done < 0 && prepare_retry(was_direct)) continue;
      if (done < 0) return failed("write", offset);
      if (done == 0) return fail(Fault::kIo, "{}: accepts no data at byte {}", path_, offset);
      data = data.subspan(static_cast<size_t>(done));
      offset += static_cast<uint64_t>(done);
    }
    return {};
  }

 private:
  Failure failed(const char* verb, uint64_t offset) const {
    const int number = errno;
    return fail_errno(number, path_, fmt::format("{} at byte {}", verb, offset));
  }

  bool needs_aligning(Bytes buffer) const {
    return is_direct() && reinterpret_cast<uintptr_t>(buffer.data()) % kSectorSize != 0;
  }

  // Returns whether to repeat a read or a write that has just failed. Some hosts accept O_DIRECT,
  // and then refuse the requests with EINVAL, for instance because their blocks are larger than a
  // sector. This then switches to cached I/O, which is slower but as safe.
  bool prepare_retry(bool was_direct) {
    if (errno == EINTR) return true;
    if (errno != EINVAL || !was_direct || ::fcntl(fd(), F_SETFL, 0) != 0) return false;
    is_direct_.store(false);
    return true;
  }

  std::string path_;
  Descriptor fd_;
  std::atomic<bool> is_direct_;
};

class FileDevice final : public PosixDevice {
 public:
  FileDevice(std::string path, Descriptor fd, const struct stat& info)
      : PosixDevice(std::move(path), std::move(fd)),
        identity_(file_identity(info)),
        filesystem_(HostFilesystem::of(this->fd())),
        is_sure_of_writes_(!is_direct() && filesystem_.overwrites_in_place &&
                           may_write_anywhere()) {}

  const HostFilesystem& filesystem() const { return filesystem_; }

  // Lets writes draw on `reserve`, if that is not null. Call it before the first write.
  void use_reserve(std::shared_ptr<HostReserve> reserve) {
    durable_fd_ = Descriptor(::open(name().c_str(), O_WRONLY | O_NOCTTY | O_CLOEXEC));
    struct stat info {};
    if (::fstat(durable_fd_.get(), &info) == 0 && file_identity(info) == identity_) {
      reserve_ = std::move(reserve);
    }
  }

  std::string identity() const override { return identity_; }
  DeviceKind kind() const override { return DeviceKind::kFile; }

  // Readers share the lock. NFS refuses an exclusive one on a descriptor that cannot write.
  Status lock(Takeover /*takeover*/) override {
    const bool writes = (::fcntl(fd(), F_GETFL) & O_ACCMODE) != O_RDONLY;
    if (::flock(fd(), (writes ? LOCK_EX : LOCK_SH) | LOCK_NB) != 0) {
      return errno == EWOULDBLOCK ? in_use() : fail_errno(errno, name(), "lock");
    }
    std::ignore = refill_reserve();  // A store opens on a full host too.
    return {};
  }

  Status write(uint64_t offset, Bytes data) override {
    return with_reserve([&] { return PosixDevice::write(offset, data); });
  }

  // The failure of a cached, durable write may be that of earlier writes, and a retry would hide
  // it. The kernel reports such an error once to each descriptor. So the write uses a descriptor of
  // its own, and the next flush() still gets the error.
  Status write_durably(uint64_t offset, Bytes data) override {
    if (!reserve_) return PosixDevice::write_durably(offset, data);
    return reserve_->retry_for_space([&] {
      return write_with(is_direct() ? fd() : durable_fd_.get(), RWF_DSYNC, offset, data);
    });
  }

  Status refill_reserve() override { return reserve_ ? reserve_->refill() : Status(); }

  bool failed_write_may_hide_loss() const override {
    return !is_direct() && !filesystem_.keeps_errors_for_flush;
  }

  std::optional<HostUsage> measure_host() const override {
    struct stat file {};
    struct statfs host {};
    if (::fstat(fd(), &file) != 0 || ::fstatfs(fd(), &host) != 0 || host.f_blocks == 0) {
      return std::nullopt;
    }
    uint64_t free_blocks = host.f_bavail;
    if (host.f_type == EXT4_SUPER_MAGIC && ::geteuid() == 0) {
      // Root may also use ext4's reserved blocks, except those that ext4 keeps for itself.
      constexpr uint64_t kMostKept = 4096;
      free_blocks = std::max(free_blocks + kMostKept, uint64_t{host.f_bfree}) - kMostKept;
    }
    return HostUsage{file.st_dev, free_blocks * static_cast<uint64_t>(host.f_frsize),
                     static_cast<uint64_t>(file.st_blocks) * S_BLKSIZE};
  }

  Status resize(uint64_t size) override {
    if (::ftruncate(fd(), static_cast<off_t>(size)) == 0) return {};
    const int number = errno;
    return fail_errno(number, name(), fmt::format("resize to {} bytes", size));
  }

  Status allocate(uint64_t offset, uint64_t length) override {
    const auto change = [&] { return preallocate(offset, length); };
    return reserve_ ? reserve_->retry_allocation(change) : change();
  }

  bool can_defer_writes() const override { return is_sure_of_writes_.load(); }

  void release(uint64_t offset, uint64_t length) override {
    change_space(FALLOC_FL_PUNCH_HOLE, offset, length);
  }

 private:
  template <class Change>
  Status with_reserve(const Change& change) {
    return reserve_ ? reserve_->retry_for_space(change) : change();
  }

  Status preallocate(uint64_t offset, uint64_t length) {
    while (change_space(0, offset, length) != 0) {
      // This filesystem cannot preallocate, so a later write may fail with ENOSPC.
      if (errno == EOPNOTSUPP) {
        is_sure_of_writes_.store(false);
        break;
      }
      if (errno != EINTR) return fail_errno(errno, name(), "allocate space");
    }
    return {};
  }

  int change_space(int mode, uint64_t offset, uint64_t length) {
    return ::fallocate(fd(), mode | FALLOC_FL_KEEP_SIZE, static_cast<off_t>(offset),
                       static_cast<off_t>(length));
  }

  const std::string identity_;
  const HostFilesystem filesystem_;
  std::atomic<bool> is_sure_of_writes_;
  std::shared_ptr<HostReserve> reserve_;  // Null unless the host copies on write.
  Descriptor durable_fd_;                 // Open if there is a reserve.
};

class BlockDevice final : public PosixDevice {
 public:
  BlockDevice(std::string path, Descriptor fd, const struct stat& info)
      : PosixDevice(std::move(path), std::move(fd)), number_(info.st_rdev) {}

  std::string identity() const override { return fmt::format("device {}", number_); }
  DeviceKind kind() const override { return DeviceKind::kBlockDevice; }

  // O_EXCL also keeps out mounts and mkfs, and is not disturbed by udev's flock.
  Status lock(Takeover /*takeover*/) override {
    const int access = ::fcntl(fd(), F_GETFL) & O_ACCMODE;
    claim_ = Descriptor(::open(name().c_str(), access | O_EXCL | O_CLOEXEC));
    if (claim_) return {};
    return errno == EBUSY ? in_use() : fail_errno(errno, name(), "lock");
  }

  Status resize(uint64_t /*size*/) override {
    return fail(Fault::kInvalid, "{}: a block device cannot be resized", name());
  }

  Status allocate(uint64_t /*offset*/, uint64_t /*length*/) override { return {}; }
  bool can_defer_writes() const override { return !is_direct(); }

  void release(uint64_t offset, uint64_t length) override {
    std::array<uint64_t, 2> range{offset, length};
    // The kernel allows a discard only through the descriptor that lock() opened with O_EXCL.
    ::ioctl(claim_.get(), BLKDISCARD, range.data());
  }

 private:
  dev_t number_;
  Descriptor claim_;
};

}  // namespace

Result<std::unique_ptr<Device>> PosixHost::open(const std::string& path, Access access,
                                                Caching caching) {
  // O_NONBLOCK keeps a path that names a FIFO from hanging the open.
  int flags = O_CLOEXEC | O_NONBLOCK | (access == Access::kRead ? O_RDONLY : O_RDWR);
  if (access == Access::kCreate) flags |= O_CREAT | O_EXCL;
  Descriptor fd(::open(path.c_str(), flags, S_IRUSR | S_IWUSR));
  if (!fd) return fail_errno(errno, path, access == Access::kCreate ? "create" : "open");
  struct stat info {};
  if (::fstat(fd.get(), &info) != 0) return fail_errno(errno, path, "inspect");
  ::fcntl(fd.get(), F_SETFL, 0);
  // A filesystem without direct I/O refuses this. Cached I/O is slower there, but as safe.
  if (caching == Caching::kDirect || caching_ == Caching::kDirect)
    ::fcntl(fd.get(), F_SETFL, O_DIRECT);
  if (access == Access::kCreate) TRY(flush_parent_directory(path));

  if (S_ISBLK(info.st_mode)) return std::make_unique<BlockDevice>(path, std::move(fd), info);
  if (!S_ISREG(info.st_mode)) {
    return fail(Fault::kInvalid, "{}: is neither a regular file nor a block device", path);
  }
  if (access != Access::kRead && info.st_size == 0) disable_copy_on_write(fd.get());
  auto file = std::make_unique<FileDevice>(path, std::move(fd), info);
  if (access != Access::kRead && file->filesystem().copies_on_write) {
    file->use_reserve(reserve_beside(path, info.st_dev));
  }
  return file;
}

std::shared_ptr<HostReserve> PosixHost::reserve_beside(const std::string& path,
                                                       uint64_t filesystem) {
  const std::lock_guard lock(mutex_);
  std::shared_ptr<HostReserve> reserve = reserves_[filesystem].lock();
  if (reserve) return reserve;
  boost::system::error_code error;
  const std::string real_path = boost::filesystem::canonical(path, error).string();
  if (!error) reserves_[filesystem] = reserve = open_host_reserve(directory_of(real_path));
  return reserve;
}

void PosixHost::remove(const std::string& path) {
  // A block device's node is not the store's to remove.
  struct stat info {};
  if (::stat(path.c_str(), &info) == 0 && S_ISREG(info.st_mode)) ::unlink(path.c_str());
}

Status flush_parent_directory(const std::string& path) {
  const std::string name = directory_of(path);
  const Descriptor directory(::open(name.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!directory || ::fsync(directory.get()) != 0) return fail_errno(errno, name, "flush");
  return {};
}

}  // namespace sphere
