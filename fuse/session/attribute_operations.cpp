// Handlers of the FUSE requests that get and set attributes, including extended attributes.
#include <sys/xattr.h>

#include "fuse/session/request.h"

namespace logstor::mounted {
namespace {

Status reply_attributes(fuse_req_t request, InodeNumber inode) {
  const struct stat info = TRY(tree_of(request).stat(inode));
  fuse_reply_attr(request, &info, Tree::seconds_to_cache(inode));
  return {};
}

void on_getattr(fuse_req_t request, fuse_ino_t inode, fuse_file_info* /*file*/) {
  answer(request, [&] { return reply_attributes(request, InodeNumber(inode)); });
}

AttributeChange change_of(const struct stat& wanted, int which) {
  const auto has = [&](int flag) { return (which & flag) != 0; };
  const Time now = std::chrono::system_clock::now();
  AttributeChange change;
  if (has(FUSE_SET_ATTR_MODE)) change.permissions = wanted.st_mode & ALLPERMS;
  if (has(FUSE_SET_ATTR_UID)) change.user = wanted.st_uid;
  if (has(FUSE_SET_ATTR_GID)) change.group = wanted.st_gid;
  if (has(FUSE_SET_ATTR_ATIME))
    change.accessed = has(FUSE_SET_ATTR_ATIME_NOW) ? now : time_of(wanted.st_atim);
  if (has(FUSE_SET_ATTR_MTIME))
    change.modified = has(FUSE_SET_ATTR_MTIME_NOW) ? now : time_of(wanted.st_mtim);
  return change;
}

Status check_fixed(const struct stat& now, const AttributeChange& change) {
  const mode_t permissions = now.st_mode & ALLPERMS;
  if (change.permissions.value_or(permissions) == permissions &&
      change.user.value_or(now.st_uid) == now.st_uid &&
      change.group.value_or(now.st_gid) == now.st_gid) {
    return {};
  }
  return fail(Fault::kDenied, "outside objects/, modes and owners are fixed");
}

Status set_attributes(fuse_req_t request, InodeNumber inode, const struct stat& wanted, int which,
                      const fuse_file_info* file) {
  Filesystem& filesystem = filesystem_of(request);
  const Tree& tree = filesystem.tree();
  const pid_t caller = fuse_req_ctx(request)->pid;
  const AttributeChange change = change_of(wanted, which);
  // `cp -a` and the like end by copying the mode and the owner. A refusal would report a failure
  // when the image has already been replaced, so for such a caller the change is only ignored.
  if (!inode.is_in_objects() && !filesystem.was_resized_by(inode, caller))
    TRY(check_fixed(TRY(tree.stat(inode)), change));
  if ((which & FUSE_SET_ATTR_SIZE) != 0) {
    const std::unique_ptr<File> opened = file == nullptr ? TRY(tree.open(inode, true)) : nullptr;
    TRY((opened ? *opened : file_of(file)).resize(static_cast<uint64_t>(wanted.st_size)));
    if (!opened) filesystem.note_resize(inode, caller);
  }
  if (inode.is_in_objects()) return tree.namespaces().set_attributes(inode.inode_id(), change);
  return change.modified ? TRY(tree.open_image(inode, true))->set_modified(*change.modified)
                         : Status();
}

void on_setattr(fuse_req_t request, fuse_ino_t number, struct stat* wanted, int which,
                fuse_file_info* file) {
  const InodeNumber inode(number);
  constexpr uint64_t kEnd = CacheInvalidator::kEndOfFile;
  // With no new size, the range has no page, so only the attributes are invalidated.
  const uint64_t first_cut =
      (which & FUSE_SET_ATTR_SIZE) != 0 ? static_cast<uint64_t>(wanted->st_size) : kEnd - 1;
  answer(request, [&] {
    return change_file(request, inode, first_cut, kEnd, [&]() -> Status {
      TRY(set_attributes(request, inode, *wanted, which, file));
      return reply_attributes(request, inode);
    });
  });
}

void on_statfs(fuse_req_t request, fuse_ino_t /*inode*/) {
  answer(request, [&] {
    const struct statvfs info = tree_of(request).stat_filesystem();
    fuse_reply_statfs(request, &info);
    return Status();
  });
}

// With a `size` of zero, the caller asks how large a buffer it needs.
Status reply_xattr(fuse_req_t request, const std::string& bytes, size_t size) {
  if (size != 0 && size < bytes.size()) return refuse(Refusal::kBufferTooSmall);
  size == 0 ? fuse_reply_xattr(request, bytes.size())
            : fuse_reply_buf(request, bytes.data(), bytes.size());
  return {};
}

Result<Xattrs> xattrs_of(fuse_req_t request, InodeNumber inode) {
  return inode.is_in_objects() ? namespaces_of(request).xattrs(inode.inode_id()) : Xattrs();
}

void on_getxattr(fuse_req_t request, fuse_ino_t inode, const char* name, size_t size) {
  answer(request, [&]() -> Status {
    // The kernel asks for security.capability before every write.
    if (!std::string_view(name).starts_with(kXattrPrefix)) return refuse(Refusal::kNoAttribute);
    const Xattrs xattrs = TRY(xattrs_of(request, InodeNumber(inode)));
    const auto found = xattrs.find(name);
    if (found == xattrs.end()) return refuse(Refusal::kNoAttribute);
    return reply_xattr(request, found->second, size);
  });
}

void on_listxattr(fuse_req_t request, fuse_ino_t inode, size_t size) {
  answer(request, [&]() -> Status {
    std::string names;
    for (const auto& [name, value] : TRY(xattrs_of(request, InodeNumber(inode))))
      names.append(name).push_back('\0');
    return reply_xattr(request, names, size);
  });
}

Status set_xattr(fuse_req_t request, InodeNumber inode, const char* name,
                 std::optional<std::string_view> value, XattrRule rule) {
  if (!inode.is_in_objects())
    return fail(Fault::kUnsupported, "only objects have extended attributes");
  return namespaces_of(request).set_xattr(inode.inode_id(), name, value, rule);
}

void on_setxattr(fuse_req_t request, fuse_ino_t inode, const char* name, const char* value,
                 size_t size, int flags) {
  XattrRule rule = XattrRule::kEither;
  if ((flags & XATTR_CREATE) != 0) rule = XattrRule::kCreate;
  if ((flags & XATTR_REPLACE) != 0) rule = XattrRule::kReplace;
  answer_status(request, [&] {
    return set_xattr(request, InodeNumber(inode), name, std::string_view(value, size), rule);
  });
}

void on_removexattr(fuse_req_t request, fuse_ino_t inode, const char* name) {
  answer_status(request, [&] {
    return set_xattr(request, InodeNumber(inode), name, std::nullopt, XattrRule::kReplace);
  });
}

}  // namespace

void add_attribute_operations(fuse_lowlevel_ops& ops) {
  ops.getattr = on_getattr;
  ops.setattr = on_setattr;
  ops.statfs = on_statfs;
  ops.getxattr = on_getxattr;
  ops.listxattr = on_listxattr;
  ops.setxattr = on_setxattr;
  ops.removexattr = on_removexattr;
}

}  // namespace logstor::mounted
