// Handlers of the FUSE requests that look up, list, create, remove and rename directory entries.
#include <linux/fs.h>

#include "fuse/session/request.h"

namespace logstor::mounted {
namespace {

void reply_entry(fuse_req_t request, const struct stat& info) {
  Filesystem& filesystem = filesystem_of(request);
  const fuse_entry_param entry = entry_of(info);
  filesystem.add_lookup(InodeNumber(entry.ino));
  // A request that was interrupted gets no FORGET.
  if (fuse_reply_entry(request, &entry) != 0) filesystem.forget(InodeNumber(entry.ino), 1);
}

void on_lookup(fuse_req_t request, fuse_ino_t directory, const char* name) {
  answer(request, [&]() -> Status {
    reply_entry(request, TRY(tree_of(request).look_up(InodeNumber(directory), name)));
    return {};
  });
}

void on_forget(fuse_req_t request, fuse_ino_t inode, uint64_t lookups) {
  filesystem_of(request).forget(InodeNumber(inode), lookups);
  fuse_reply_none(request);
}

void on_readlink(fuse_req_t request, fuse_ino_t link) {
  answer(request, [&]() -> Status {
    const std::string target = TRY(tree_of(request).read_link(InodeNumber(link)));
    fuse_reply_readlink(request, target.c_str());
    return {};
  });
}

// An import can replace an empty namespace, so the kernel may have cached a root inode that no
// longer exists. Failing here with ESTALE makes the kernel look the name up again.
void on_opendir(fuse_req_t request, fuse_ino_t directory, fuse_file_info* file) {
  answer(request, [&]() -> Status {
    if (const InodeNumber inode(directory); inode.is_in_objects() && is_root(inode.inode_id())) {
      TRY(namespaces_of(request).list(inode.inode_id(), UINT64_MAX,
                                      [](const Entry&) { return false; }));
    }
    fuse_reply_open(request, file);
    return {};
  });
}

void on_readdir(fuse_req_t request, fuse_ino_t directory, size_t size, off_t after,
                fuse_file_info* /*file*/) {
  answer(request, [&]() -> Status {
    std::vector<char> buffer(size);
    size_t used = 0;
    const Status listed = tree_of(request).list(
        InodeNumber(directory), static_cast<uint64_t>(after), [&](const Tree::Entry& entry) {
          struct stat info {};
          info.st_ino = entry.inode.number();
          info.st_mode = entry.mode;
          const size_t needed =
              fuse_add_direntry(request, buffer.data() + used, size - used, entry.name.c_str(),
                                &info, static_cast<off_t>(entry.position));
          if (needed > size - used) return false;
          used += needed;
          return true;
        });
    // The entries before an error are still good. The next request starts after them, and fails.
    if (used == 0) TRY(listed);
    fuse_reply_buf(request, buffer.data(), used);
    return {};
  });
}

void on_fsyncdir(fuse_req_t request, fuse_ino_t directory, int /*data_only*/,
                 fuse_file_info* /*file*/) {
  answer_status(request, [&] {
    return InodeNumber(directory).is_in_objects() ? namespaces_of(request).flush() : Status();
  });
}

void make(fuse_req_t request, fuse_ino_t directory, const char* name, mode_t mode,
          const char* target = "") {
  answer(request, [&]() -> Status {
    reply_entry(request, stat_of(TRY(create_inode(request, directory, name, mode, target))));
    return {};
  });
}

void on_mknod(fuse_req_t request, fuse_ino_t directory, const char* name, mode_t mode,
              dev_t /*device*/) {
  make(request, directory, name, mode);
}

void on_mkdir(fuse_req_t request, fuse_ino_t directory, const char* name, mode_t mode) {
  make(request, directory, name, S_IFDIR | mode);
}

void on_symlink(fuse_req_t request, const char* target, fuse_ino_t directory, const char* name) {
  make(request, directory, name, S_IFLNK | ACCESSPERMS, target);
}

void on_link(fuse_req_t request, fuse_ino_t /*inode*/, fuse_ino_t /*directory*/,
             const char* /*name*/) {
  answer(request, []() -> Status { return fail(Fault::kDenied, "a file has only one name"); });
}

template <Removal kRemoval>
void on_remove(fuse_req_t request, fuse_ino_t directory, const char* name) {
  answer_status(request, [&]() -> Status {
    const Place place = TRY(place_of(directory, name));
    filesystem_of(request).keep_until_forgotten(
        TRY(namespaces_of(request).remove(place, kRemoval)));
    return {};
  });
}

Result<Renaming> renaming_of(unsigned flags) {
  if (flags == 0) return Renaming::kReplace;
  if (flags == RENAME_NOREPLACE) return Renaming::kNoReplace;
  if (flags == RENAME_EXCHANGE) return Renaming::kExchange;
  return fail(Fault::kInvalid, "no such way to rename");
}

void on_rename(fuse_req_t request, fuse_ino_t directory, const char* name, fuse_ino_t new_directory,
               const char* new_name, unsigned flags) {
  answer_status(request, [&]() -> Status {
    if (directory == new_directory &&
        directory == InodeNumber(InodeNumber::Kind::kClones).number()) {
      if (TRY(renaming_of(flags)) == Renaming::kExchange)
        return fail(Fault::kInvalid, "clones cannot be exchanged");
      return tree_of(request).rename_clone(name, new_name);
    }
    const Place from = TRY(place_of(directory, name));
    const Place to = TRY(place_of(new_directory, new_name));
    filesystem_of(request).keep_until_forgotten(
        TRY(namespaces_of(request).rename(from, to, TRY(renaming_of(flags)))));
    return {};
  });
}

}  // namespace

void add_name_operations(fuse_lowlevel_ops& ops) {
  ops.lookup = on_lookup;
  ops.forget = on_forget;
  ops.readlink = on_readlink;
  ops.opendir = on_opendir;
  ops.readdir = on_readdir;
  ops.fsyncdir = on_fsyncdir;
  ops.mknod = on_mknod;
  ops.mkdir = on_mkdir;
  ops.symlink = on_symlink;
  ops.link = on_link;
  ops.unlink = on_remove<Removal::kOfFile>;
  ops.rmdir = on_remove<Removal::kOfDirectory>;
  ops.rename = on_rename;
}

}  // namespace logstor::mounted
