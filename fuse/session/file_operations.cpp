// Handlers of the FUSE requests that open images and files, or act on an open one. File locks have
// no handlers, because the kernel then manages the locks itself.
#include <fcntl.h>
#include <linux/falloc.h>

#include "fuse/session/request.h"
#include "store/base/sector_buffer.h"

namespace logstor::mounted {
namespace {

Traffic& traffic_of(fuse_req_t request) { return tree_of(request).monitor().traffic(); }

// Runs `change` and records it in the traffic counters. The request must either transfer all of
// `bytes` or fail.
template <class Change>
Status count(fuse_req_t request, Operation operation, uint64_t bytes, const Change& change) {
  TRY(traffic_of(request).count(operation, [&]() -> Result<uint64_t> {
    TRY(sphere::catching(change));
    return bytes;
  }));
  return {};
}

Status open_handle(fuse_req_t request, InodeNumber inode, bool truncating, fuse_file_info& file) {
  Filesystem& filesystem = filesystem_of(request);
  const bool writing = truncating || (file.flags & O_ACCMODE) != O_RDONLY;
  std::unique_ptr<File> opened = TRY(filesystem.tree().open(inode, writing));
  if (truncating) {
    TRY(opened->resize(0));
    filesystem.note_resize(inode, fuse_req_ctx(request)->pid);
  }
  // Files in objects/ use the kernel's page cache, because shared mmap needs it. The cache stays
  // valid across opens, as every change to such a file comes through the kernel. But SEEK_DATA and
  // st_blocks do not see dirty pages. So if the file may be mapped, this open drops the cache,
  // which makes the kernel write those pages back. It also drops a cache that is known to be wrong.
  file.direct_io = inode.is_in_objects() ? 0 : 1;
  const bool keeps_cache = inode.is_in_objects() && !filesystem.may_be_mapped(inode.inode_id()) &&
                           !filesystem.invalidator().is_pending(inode.number());
  file.keep_cache = keeps_cache ? 1 : 0;
  const bool mappable = inode.is_in_objects() && (file.flags & O_ACCMODE) == O_RDWR;
  file.fh = filesystem.add_handle(std::move(opened), mappable ? inode.inode_id() : kNoInode);
  return {};
}

// The kernel asks to clear the set-id bits before every change of a file's bytes, except for
// O_TRUNC. This function covers that case.
Status clear_set_id_bits(Namespaces& namespaces, InodeId file) {
  const uint32_t mode = TRY(namespaces.stat(file)).mode;
  const uint32_t bits = (mode & S_IXGRP) != 0 ? S_ISUID | S_ISGID : S_ISUID;
  if ((mode & bits) == 0) return {};
  return namespaces.set_attributes(file, {.permissions = mode & ~bits});
}

void answer_open(fuse_req_t request, InodeNumber inode, fuse_file_info file) {
  answer(request, [&]() -> Status {
    Filesystem& filesystem = filesystem_of(request);
    if ((file.flags & O_TRUNC) == 0) {
      TRY(open_handle(request, inode, false, file));
    } else {
      TRY(change_file(request, inode, 0, CacheInvalidator::kEndOfFile, [&]() -> Status {
        if (inode.is_in_objects() && fuse_req_ctx(request)->uid != 0)
          TRY(clear_set_id_bits(namespaces_of(request), inode.inode_id()));
        return open_handle(request, inode, true, file);
      }));
    }
    // An open that was interrupted gets no RELEASE.
    if (fuse_reply_open(request, &file) != 0) filesystem.remove_handle(file.fh);
    return {};
  });
}

void on_open(fuse_req_t request, fuse_ino_t number, fuse_file_info* file) {
  const InodeNumber inode(number);
  if (!tree_of(request).would_wait_to_open(inode)) return answer_open(request, inode, *file);
  answer(request, [&] {
    filesystem_of(request).deferred().add(std::bind_front(answer_open, request, inode, *file));
    return Status();
  });
}

void on_create(fuse_req_t request, fuse_ino_t directory, const char* name, mode_t mode,
               fuse_file_info* file) {
  answer(request, [&]() -> Status {
    Filesystem& filesystem = filesystem_of(request);
    const fuse_entry_param entry =
        entry_of(stat_of(TRY(create_inode(request, directory, name, mode))));
    const InodeNumber inode(entry.ino);
    filesystem.add_lookup(inode);
    Status opened = sphere::catching([&] { return open_handle(request, inode, false, *file); });
    if (opened && fuse_reply_create(request, &entry, file) == 0) return {};
    if (opened) filesystem.remove_handle(file->fh);
    filesystem.forget(inode, 1);
    return opened;
  });
}

void on_release(fuse_req_t request, fuse_ino_t /*inode*/, fuse_file_info* file) {
  filesystem_of(request).remove_handle(file->fh);
  answer_status(request, [] { return Status(); });
}

void on_read(fuse_req_t request, fuse_ino_t inode, size_t size, off_t offset,
             fuse_file_info* file) {
  answer(request, [&]() -> Status {
    filesystem_of(request).invalidator().note_cached(inode);
    // The buffer is page-aligned, because some processors copy from the host's page cache at a
    // third of the speed if the target comes from malloc.
    thread_local sphere::SectorBuffer buffer(0);
    if (buffer.all().size() < size)
      buffer = sphere::SectorBuffer(sphere::divide_up(size, kBlockSize));
    const MutableBytes out = buffer.all().first(size);
    const size_t got = TRY(traffic_of(request).count(
        Operation::kRead, [&] { return file_of(file).read(static_cast<uint64_t>(offset), out); }));
    fuse_reply_buf(request, reinterpret_cast<const char*>(out.data()), got);
    return {};
  });
}

void on_write(fuse_req_t request, fuse_ino_t inode, const char* data, size_t size, off_t offset,
              fuse_file_info* file) {
  answer(request, [&]() -> Status {
    const auto start = static_cast<uint64_t>(offset);
    // With direct I/O the kernel sends no FSYNC after a synchronous write.
    const bool durably = (file->flags & O_DSYNC) != 0;
    Status written = count(request, Operation::kWrite, size, [&] {
      return file_of(file).write(start, std::as_bytes(std::span(data, size)), durably);
    });
    CacheInvalidator& cache = filesystem_of(request).invalidator();
    if (written) {
      cache.note_cached(inode);
      fuse_reply_write(request, size);
    } else if (InodeNumber(inode).is_in_objects() && size != 0) {
      const CacheInvalidator::FileRange refused{inode, start, start + size};
      file->writepage != 0 ? cache.invalidate_later(refused) : cache.invalidate_write(refused);
    }
    return written;
  });
}

// Never ENOSYS, even for a snapshot: the kernel would stop sending flushes for the whole mount.
void on_fsync(fuse_req_t request, fuse_ino_t /*inode*/, int /*data_only*/, fuse_file_info* file) {
  answer_status(request, [&] {
    return count(request, Operation::kFlush, 0, [&] { return file_of(file).flush(); });
  });
}

// The store is thinly provisioned and preallocates nothing, so a plain fallocate only changes the
// file's size.
Status allocate(fuse_req_t request, File& file, int mode, uint64_t offset, uint64_t length) {
  constexpr int kZeroing = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE;
  if ((mode & ~(kZeroing | FALLOC_FL_KEEP_SIZE)) != 0)
    return fail(Fault::kUnsupported, "no such mode");
  if ((mode & FALLOC_FL_KEEP_SIZE) == 0) TRY(file.extend(offset + length));
  if ((mode & kZeroing) == 0) return {};
  return count(request, Operation::kDiscard, length, [&] { return file.discard(offset, length); });
}

void on_fallocate(fuse_req_t request, fuse_ino_t inode, int mode, off_t offset, off_t length,
                  fuse_file_info* file) {
  const auto start = static_cast<uint64_t>(offset);
  const auto size = static_cast<uint64_t>(length);
  answer_status(request, [&] {
    return change_file(request, InodeNumber(inode), start, start + size,
                       [&] { return allocate(request, file_of(file), mode, start, size); });
  });
}

void on_lseek(fuse_req_t request, fuse_ino_t /*inode*/, off_t offset, int whence,
              fuse_file_info* file) {
  answer(request, [&]() -> Status {
    const File& opened = file_of(file);
    const auto from = static_cast<uint64_t>(offset);
    const auto found = TRY(whence == SEEK_DATA ? opened.seek_data(from) : opened.seek_hole(from));
    found ? fuse_reply_lseek(request, static_cast<off_t>(*found)) : fuse_reply_err(request, ENXIO);
    return {};
  });
}

}  // namespace

void add_file_operations(fuse_lowlevel_ops& ops) {
  ops.open = on_open;
  ops.create = on_create;
  ops.release = on_release;
  ops.read = on_read;
  ops.write = on_write;
  ops.fsync = on_fsync;
  ops.fallocate = on_fallocate;
  ops.lseek = on_lseek;
}

}  // namespace logstor::mounted
