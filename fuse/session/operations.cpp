#include "fuse/session/operations.h"

#include <fcntl.h>
#include <linux/falloc.h>

#include "fuse/session/error_numbers.h"

namespace logstor::mounted {
namespace {

// The kernel caches no name or attribute, so a command never has to invalidate one.
constexpr double kNoCaching = 0;
constexpr unsigned kLoopQueueDepth = 128;

Filesystem& filesystem_of(fuse_req_t request) {
  return *static_cast<Filesystem*>(fuse_req_userdata(request));
}
const Tree& tree_of(fuse_req_t request) { return filesystem_of(request).tree(); }
Image& image_of(const fuse_file_info* file) {
  return *reinterpret_cast<Image*>(file->fh);  // NOLINT(performance-no-int-to-ptr)
}

void reply(fuse_req_t request, const Status& status) {
  fuse_reply_err(request, status ? 0 : to_errno(status.error()));
}

// `handler` replies if it succeeds. If it fails, this does.
template <class Handler>
void answer(fuse_req_t request, const Handler& handler) {
  if (const Status status = handler(); !status) reply(request, status);
}

void on_init(void* /*filesystem*/, fuse_conn_info* connection) {
  connection->max_background = kLoopQueueDepth;
  connection->congestion_threshold = kLoopQueueDepth * 3 / 4;
  connection->want &=
      ~unsigned{FUSE_CAP_SPLICE_READ | FUSE_CAP_SPLICE_WRITE | FUSE_CAP_SPLICE_MOVE |
                FUSE_CAP_WRITEBACK_CACHE | FUSE_CAP_AUTO_INVAL_DATA};
}

void on_lookup(fuse_req_t request, fuse_ino_t folder, const char* name) {
  answer(request, [&]() -> Status {
    const Inode inode = TRY(tree_of(request).look_up(Inode(folder), name));
    const fuse_entry_param entry{inode.number(), 0, TRY(tree_of(request).stat(inode)), kNoCaching,
                                 kNoCaching};
    fuse_reply_entry(request, &entry);
    return {};
  });
}

void on_getattr(fuse_req_t request, fuse_ino_t inode, fuse_file_info* /*file*/) {
  answer(request, [&]() -> Status {
    const struct stat info = TRY(tree_of(request).stat(Inode(inode)));
    fuse_reply_attr(request, &info, kNoCaching);
    return {};
  });
}

Time time_of(const timespec& time) {
  // Nanoseconds in 64 bits reach from 1678 to 2262.
  constexpr time_t kMostSeconds = INT64_MAX / 1'000'000'000 - 1;
  return Time(std::chrono::seconds(std::clamp(time.tv_sec, -kMostSeconds, kMostSeconds)) +
              std::chrono::nanoseconds(time.tv_nsec));
}

Status set_attributes(const Tree& tree, Inode inode, const struct stat& wanted, int which,
                      const fuse_file_info* file) {
  const auto has = [&](int flag) { return (which & flag) != 0; };
  const struct stat now = TRY(tree.stat(inode));
  if ((has(FUSE_SET_ATTR_MODE) && wanted.st_mode != now.st_mode) ||
      (has(FUSE_SET_ATTR_UID) && wanted.st_uid != now.st_uid) ||
      (has(FUSE_SET_ATTR_GID) && wanted.st_gid != now.st_gid)) {
    return fail(Fault::kDenied, "modes and owners are fixed");
  }
  if (!has(FUSE_SET_ATTR_SIZE | FUSE_SET_ATTR_MTIME)) return {};
  const std::unique_ptr<Image> opened = file == nullptr ? TRY(tree.open(inode, true)) : nullptr;
  Image& image = opened ? *opened : image_of(file);
  if (has(FUSE_SET_ATTR_SIZE)) TRY(image.resize(static_cast<uint64_t>(wanted.st_size)));
  if (has(FUSE_SET_ATTR_MTIME_NOW)) return image.set_modified(std::chrono::system_clock::now());
  return has(FUSE_SET_ATTR_MTIME) ? image.set_modified(time_of(wanted.st_mtim)) : Status();
}

void on_setattr(fuse_req_t request, fuse_ino_t inode, struct stat* wanted, int which,
                fuse_file_info* file) {
  answer(request, [&]() -> Status {
    TRY(set_attributes(tree_of(request), Inode(inode), *wanted, which, file));
    on_getattr(request, inode, file);
    return {};
  });
}

void on_readlink(fuse_req_t request, fuse_ino_t link) {
  answer(request, [&]() -> Status {
    const std::string target = TRY(tree_of(request).read_link(Inode(link)));
    fuse_reply_readlink(request, target.c_str());
    return {};
  });
}

void on_readdir(fuse_req_t request, fuse_ino_t folder, size_t size, off_t after,
                fuse_file_info* /*file*/) {
  answer(request, [&]() -> Status {
    std::vector<char> buffer(size);
    size_t used = 0;
    TRY(tree_of(request).list(
        Inode(folder), static_cast<uint64_t>(after), [&](const Tree::Entry& entry) {
          struct stat info {};
          info.st_ino = entry.inode.number();
          info.st_mode = Tree::mode_of(entry.inode);
          const size_t needed =
              fuse_add_direntry(request, buffer.data() + used, size - used, entry.name.c_str(),
                                &info, static_cast<off_t>(entry.position));
          if (needed > size - used) return false;
          used += needed;
          return true;
        }));
    fuse_reply_buf(request, buffer.data(), used);
    return {};
  });
}

void on_statfs(fuse_req_t request, fuse_ino_t /*inode*/) {
  const struct statvfs info = tree_of(request).stat_filesystem();
  fuse_reply_statfs(request, &info);
}

void on_open(fuse_req_t request, fuse_ino_t inode, fuse_file_info* file) {
  answer(request, [&]() -> Status {
    Filesystem& filesystem = filesystem_of(request);
    const bool truncating = (file->flags & O_TRUNC) != 0;
    const bool writing = truncating || (file->flags & O_ACCMODE) != O_RDONLY;
    std::unique_ptr<Image> image = TRY(filesystem.tree().open(Inode(inode), writing));
    if (truncating) TRY(image->resize(0));
    file->fh = filesystem.add_handle(std::move(image));
    file->direct_io = 1;
    // An open that was interrupted gets no RELEASE.
    if (fuse_reply_open(request, file) != 0) filesystem.remove_handle(file->fh);
    return {};
  });
}

void on_release(fuse_req_t request, fuse_ino_t /*inode*/, fuse_file_info* file) {
  filesystem_of(request).remove_handle(file->fh);
  reply(request, {});
}

void on_read(fuse_req_t request, fuse_ino_t /*inode*/, size_t size, off_t offset,
             fuse_file_info* file) {
  answer(request, [&]() -> Status {
    thread_local std::vector<std::byte> buffer;
    if (buffer.size() < size) buffer.resize(size);
    const size_t count =
        TRY(image_of(file).read(static_cast<uint64_t>(offset), MutableBytes(buffer).first(size)));
    fuse_reply_buf(request, reinterpret_cast<const char*>(buffer.data()), count);
    return {};
  });
}

void on_write(fuse_req_t request, fuse_ino_t /*inode*/, const char* data, size_t size, off_t offset,
              fuse_file_info* file) {
  answer(request, [&]() -> Status {
    // With direct I/O the kernel sends no FSYNC after a synchronous write.
    const bool durably = (file->flags & O_DSYNC) != 0;
    TRY(image_of(file).write(static_cast<uint64_t>(offset), std::as_bytes(std::span(data, size)),
                             durably));
    fuse_reply_write(request, size);
    return {};
  });
}

// Never ENOSYS, even for a snapshot: the kernel would stop sending flushes for the whole mount.
void on_fsync(fuse_req_t request, fuse_ino_t /*inode*/, int /*data_only*/, fuse_file_info* file) {
  reply(request, image_of(file).flush());
}

// A thin disk sets no space aside, so plain allocation only changes the size.
Status allocate(Image& image, int mode, uint64_t offset, uint64_t length) {
  constexpr int kZeroing = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE;
  if ((mode & ~(kZeroing | FALLOC_FL_KEEP_SIZE)) != 0)
    return fail(Fault::kUnsupported, "no such mode");
  if ((mode & FALLOC_FL_KEEP_SIZE) == 0) TRY(image.extend(offset + length));
  return (mode & kZeroing) != 0 ? image.discard(offset, length) : Status();
}

void on_fallocate(fuse_req_t request, fuse_ino_t /*inode*/, int mode, off_t offset, off_t length,
                  fuse_file_info* file) {
  reply(request, allocate(image_of(file), mode, static_cast<uint64_t>(offset),
                          static_cast<uint64_t>(length)));
}

void on_lseek(fuse_req_t request, fuse_ino_t /*inode*/, off_t offset, int whence,
              fuse_file_info* file) {
  answer(request, [&]() -> Status {
    const Image& image = image_of(file);
    const auto from = static_cast<uint64_t>(offset);
    const auto found = TRY(whence == SEEK_DATA ? image.seek_data(from) : image.seek_hole(from));
    found ? fuse_reply_lseek(request, static_cast<off_t>(*found)) : fuse_reply_err(request, ENXIO);
    return {};
  });
}

template <class... Args>
void refuse(fuse_req_t request, Args... /*args*/) {
  reply(request, fail(Fault::kDenied, "only commands change the tree"));
}

}  // namespace

uint64_t Filesystem::add_handle(std::unique_ptr<Image> image) {
  const auto handle = reinterpret_cast<uint64_t>(image.get());
  const std::lock_guard lock(mutex_);
  images_.emplace(handle, std::move(image));
  return handle;
}

void Filesystem::remove_handle(uint64_t handle) {
  const std::lock_guard lock(mutex_);
  images_.erase(handle);
}

const fuse_lowlevel_ops& operations() {
  static const fuse_lowlevel_ops table = [] {
    fuse_lowlevel_ops ops{};
    ops.init = on_init;
    ops.lookup = on_lookup;
    ops.getattr = on_getattr;
    ops.setattr = on_setattr;
    ops.readlink = on_readlink;
    ops.readdir = on_readdir;
    ops.statfs = on_statfs;
    ops.open = on_open;
    ops.release = on_release;
    ops.read = on_read;
    ops.write = on_write;
    ops.fsync = on_fsync;
    ops.fallocate = on_fallocate;
    ops.lseek = on_lseek;
    ops.create = refuse;
    ops.mknod = refuse;
    ops.mkdir = refuse;
    ops.symlink = refuse;
    ops.link = refuse;
    ops.unlink = refuse;
    ops.rmdir = refuse;
    ops.rename = refuse;
    return ops;
  }();
  return table;
}

}  // namespace logstor::mounted
