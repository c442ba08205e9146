#include "core/namespaces/import/source.h"

#include <dirent.h>
#include <fcntl.h>
#include <linux/limits.h>
#include <sys/xattr.h>

namespace logstor {
namespace {

// Each level keeps a descriptor open, and a process may have as few as 1,024.
constexpr unsigned kMaxDepth = 512;

struct CloseDirectory {
  void operator()(DIR* directory) const { ::closedir(directory); }
};

}  // namespace

Result<Source> Source::open_directory(const std::string& path) {
  Source source(path, 0);
  TRY(source.open_at(AT_FDCWD, path.c_str(), O_DIRECTORY));
  return source;
}

Result<Source> Source::open(const Child& child) const {
  Source source(path_ + '/' + child.name, depth_ + 1);
  if (depth_ == kMaxDepth) {
    return fail(Fault::kTooLarge, "{}: an import goes at most {} folders deep", printable(path_),
                kMaxDepth);
  }
  const char* name = child.name.c_str();
  struct stat& info = source.info_;
  const bool has_data = child.type == DT_REG || child.type == DT_DIR;
  if (!has_data && ::fstatat(fd_.get(), name, &info, AT_SYMLINK_NOFOLLOW) != 0)
    return source.failure("examine");
  if (has_data || S_ISREG(info.st_mode) || S_ISDIR(info.st_mode)) {
    // It may have become a link or a pipe meanwhile.
    TRY(source.open_at(fd_.get(), name, O_NOFOLLOW | O_NONBLOCK));
  } else if (S_ISLNK(info.st_mode)) {
    source.target_.resize(PATH_MAX);
    const ssize_t size = ::readlinkat(fd_.get(), name, source.target_.data(), PATH_MAX);
    if (size < 0) return source.failure("read");
    source.target_.resize(static_cast<size_t>(size));
  }
  if (is_allowed_mode(info.st_mode)) return source;
  return fail(Fault::kInvalid, "{}: a namespace holds no devices; import a tree without it",
              printable(source.path_));
}

Result<std::vector<Source::Child>> Source::children() const {
  const int own = ::openat(fd_.get(), ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  if (own < 0) return failure("list");
  const std::unique_ptr<DIR, CloseDirectory> directory(::fdopendir(own));
  if (!directory) {
    const sphere::Descriptor unused(own);
    return failure("list");
  }
  std::vector<Child> all;
  for (;;) {
    errno = 0;
    const dirent* entry = ::readdir(directory.get());
    if (entry == nullptr && errno != 0) return failure("list");
    if (entry == nullptr) return all;
    const std::string_view name = entry->d_name;
    if (name != "." && name != "..") all.push_back({std::string(name), entry->d_type});
  }
}

Result<uint64_t> Source::count(const Progress& progress) const {
  TRY(report(progress, "counting files", 0, 0));
  const std::vector<Child> all = TRY(children());
  uint64_t total = all.size();
  for (const Child& child : all) {
    if (child.type != DT_DIR && child.type != DT_UNKNOWN) continue;
    const Source below = TRY(open(child));
    if (S_ISDIR(below.info_.st_mode)) total += TRY(below.count(progress));
  }
  return total;
}

Result<std::string> Source::content() const {
  if (!S_ISREG(info_.st_mode)) return target_;
  std::string text(size(), '\0');
  TRY(read_fully(0, mutable_bytes_of_text(text)));
  return text;
}

Status Source::read_data(const Sink& sink) const {
  std::vector<std::byte> buffer(std::min(size(), kMiB));
  for (uint64_t offset = 0; offset < size();) {
    const off_t data = ::lseek(fd_.get(), static_cast<off_t>(offset), SEEK_DATA);
    if (data < 0 && errno == ENXIO) break;
    const off_t hole = data < 0 ? data : ::lseek(fd_.get(), data, SEEK_HOLE);
    if (hole < 0) return failure("read");
    const uint64_t end = std::min(static_cast<uint64_t>(hole), size());
    for (offset = static_cast<uint64_t>(data); offset < end;) {
      const MutableBytes piece = MutableBytes(buffer).first(std::min(buffer.size(), end - offset));
      TRY(read_fully(offset, piece));
      TRY(sink(offset, piece));
      offset += piece.size();
    }
  }
  // If the file was truncated meanwhile, lseek() reported the missing part as a hole.
  struct stat now {};
  if (::fstat(fd_.get(), &now) != 0) return failure("examine");
  if (now.st_size < info_.st_size) return shrank();
  return {};
}

Result<Xattrs> Source::user_xattrs() const {
  Xattrs xattrs;
  if (!fd_) return xattrs;
  ssize_t size = ::flistxattr(fd_.get(), nullptr, 0);
  if (size == 0 || (size < 0 && errno == ENOTSUP)) return xattrs;

  std::vector<char> names(XATTR_LIST_MAX);
  std::vector<char> value(XATTR_SIZE_MAX);
  size = ::flistxattr(fd_.get(), names.data(), names.size());
  if (size < 0) return failure("list the attributes of");
  for (const char* name = names.data(); name < names.data() + size; name += std::strlen(name) + 1) {
    if (!std::string_view(name).starts_with(kXattrPrefix)) continue;
    const ssize_t value_size = ::fgetxattr(fd_.get(), name, value.data(), value.size());
    if (value_size < 0) return failure("read an attribute");
    xattrs.emplace(name, std::string(value.data(), static_cast<size_t>(value_size)));
  }
  return xattrs;
}

Status Source::open_at(int directory, const char* name, int flags) {
  fd_ = sphere::Descriptor(::openat(directory, name, O_RDONLY | O_CLOEXEC | O_NOCTTY | flags));
  if (!fd_ || ::fstat(fd_.get(), &info_) != 0) return failure("open");
  return {};
}

Status Source::read_fully(uint64_t offset, MutableBytes out) const {
  while (!out.empty()) {
    const ssize_t count = ::pread(fd_.get(), out.data(), out.size(), static_cast<off_t>(offset));
    if (count < 0 && errno == EINTR) continue;
    if (count < 0) return failure("read");
    if (count == 0) return shrank();
    offset += static_cast<uint64_t>(count);
    out = out.subspan(static_cast<size_t>(count));
  }
  return {};
}

Failure Source::shrank() const {
  return fail(Fault::kInvalid, "{}: shrank while it was read; import it when nothing changes it",
              printable(path_));
}

Failure Source::failure(std::string_view action) const {
  const int number = errno;
  return sphere::fail_errno(number, printable(path_), action);
}

}  // namespace logstor
