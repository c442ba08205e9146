#include "core/backup/plain_image.h"

#include <fcntl.h>
#include <spdlog/spdlog.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/xattr.h>

#include <boost/filesystem/path.hpp>

#include "core/backup/stream/descriptor_io.h"
#include "core/images/tree/identity.h"
#include "store/base/descriptor.h"

namespace logstor {
namespace {

using sphere::Descriptor, sphere::fail_errno;

// "IDENTITY SIZE MTIME", or "BASE to IDENTITY" while a stream is being applied.
constexpr const char* kMarkName = "user.logstorfs.snapshot";

// A temporary file in the directory of `path`. It is deleted unless publish() links it as `path`.
class Draft {
 public:
  explicit Draft(const std::string& path) : path_(path) {}
  ~Draft() {
    if (!interim_.empty()) ::unlink(interim_.c_str());
  }
  Draft(const Draft&) = delete;
  Draft& operator=(const Draft&) = delete;

  Status create() {
    const std::string directory = (boost::filesystem::path(path_).parent_path() / ".").string();
    directory_ = Descriptor(::open(directory.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (!directory_) return fail_errno(errno, path_, "create");
    file_ = Descriptor(::openat(directory_.get(), ".", O_TMPFILE | O_RDWR | O_CLOEXEC, 0600));
    if (file_) return {};
    // Some filesystems, such as NFS, do not support O_TMPFILE.
    std::string name = path_ + ".part-XXXXXX";
    file_ = Descriptor(::mkostemp(name.data(), O_CLOEXEC));
    if (!file_) return fail_errno(errno, path_, "create");
    interim_ = std::move(name);
    return {};
  }

  int file() const { return file_.get(); }

  // Never replaces a file.
  Status publish() {
    const std::string from = interim_.empty() ? fmt::format("/proc/self/fd/{}", file()) : interim_;
    const bool is_named =
        ::linkat(AT_FDCWD, from.c_str(), AT_FDCWD, path_.c_str(), AT_SYMLINK_FOLLOW) == 0 ||
        (errno == EPERM &&
         ::renameat2(AT_FDCWD, from.c_str(), AT_FDCWD, path_.c_str(), RENAME_NOREPLACE) == 0);
    if (!is_named || ::fsync(directory_.get()) != 0) return fail_errno(errno, path_, "create");
    return {};
  }

 private:
  const std::string& path_;
  Descriptor directory_;
  Descriptor file_;
  std::string interim_;
};

class FileTarget final : public StreamTarget {
 public:
  FileTarget(const std::string& path, int file) : path_(path), file_(file) {}

  Status start(const StreamHeader& header) override {
    if (::ftruncate(file_, static_cast<off_t>(header.size)) == 0) return {};
    return fail_errno(errno, path_, "resize");
  }

  Status write(uint64_t offset, Bytes data) override {
    if (::lseek(file_, static_cast<off_t>(offset), SEEK_SET) < 0)
      return fail_errno(errno, path_, "write");
    return sink_(data);
  }

  Status zero(uint64_t offset, uint64_t length) override {
    if (length == 0 || ::fallocate(file_, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                                   static_cast<off_t>(offset), static_cast<off_t>(length)) == 0) {
      return {};
    }
    if (errno != EOPNOTSUPP) return fail_errno(errno, path_, "punch a hole");
    const std::vector<std::byte> zeros(std::min(length, kMiB));
    for (const uint64_t end = offset + length; offset < end; offset += zeros.size()) {
      const off_t data = ::lseek(file_, static_cast<off_t>(offset), SEEK_DATA);
      if (data < 0 && errno == ENXIO) break;
      if (data >= 0) offset = std::min(end, static_cast<uint64_t>(data));
      TRY(write(offset, Bytes(zeros).first(std::min<uint64_t>(zeros.size(), end - offset))));
    }
    return {};
  }

 private:
  const std::string& path_;
  const int file_;
  const ByteSink sink_ = sink_of(file_, path_);
};

// Passes a stream on to `target`, but only if `check` accepts its header.
class CheckedTarget final : public StreamTarget {
 public:
  using Check = std::function<Status(const StreamHeader&)>;

  CheckedTarget(StreamTarget& target, Check check) : target_(target), check_(std::move(check)) {}

  Status start(const StreamHeader& header) override {
    TRY(check_(header));
    return target_.start(header);
  }
  Status write(uint64_t offset, Bytes data) override { return target_.write(offset, data); }
  Status zero(uint64_t offset, uint64_t length) override { return target_.zero(offset, length); }

 private:
  StreamTarget& target_;
  const Check check_;
};

class PlainImage {
 public:
  PlainImage(const std::string& path, int file) : path_(path), file_(file) {}

  // False if the file holds the stream's snapshot already.
  Result<bool> needs(const StreamHeader& header) const {
    const std::string mark = read_mark();
    if (header.identity && !header.identity_is_alias && mark == TRY(mark_for(*header.identity)))
      return false;
    if (!header.base) {
      return fail(Fault::kExists, "{}: exists, and a full stream never overwrites; name a new file",
                  path_);
    }
    if (mark == TRY(mark_for(*header.base)) || mark == unfinished_mark(header)) return true;
    if (mark.find(" to ") != std::string::npos) {
      return fail(Fault::kInvalid,
                  "{}: another stream was applied only in part; receive that again", path_);
    }
    if (mark.starts_with(spell_identity(*header.base))) {
      return fail(Fault::kInvalid,
                  "{}: has been changed since it was received; restore into a new file", path_);
    }
    return fail(Fault::kNotFound,
                "{}: wrong base: the stream builds on {}, which the file does not hold", path_,
                header.base_name);
  }

  Status begin(const StreamHeader& header) const {
    TRY(write_mark(unfinished_mark(header)));
    return sync();
  }

  Status finish(const StreamHeader& header) const {
    TRY(sync());
    // The modification time is set in the past, so that even a change within the current clock tick
    // is detected.
    const Time past = std::chrono::system_clock::now() - std::chrono::seconds(2);
    const std::array times{timespec{0, UTIME_OMIT},
                           timespec_of(std::min(header.created.value_or(past), past))};
    const Status marked = ::futimens(file_, times.data()) != 0
                              ? fail_errno(errno, path_, "set the time")
                              : write_mark(TRY(mark_for(header.identity.value_or(Identity{}))));
    if (!marked) spdlog::warn("{}; it cannot take incremental streams", marked.error().message);
    return sync();
  }

 private:
  static std::string unfinished_mark(const StreamHeader& header) {
    return fmt::format("{} to {}", spell_identity(header.base.value()),
                       spell_identity(header.identity.value_or(Identity{})));
  }

  Result<std::string> mark_for(const Identity& identity) const {
    struct stat info {};
    if (::fstat(file_, &info) != 0) return fail_errno(errno, path_, "examine");
    return fmt::format("{} {} {}.{:09}", spell_identity(identity), info.st_size,
                       info.st_mtim.tv_sec, info.st_mtim.tv_nsec);
  }

  std::string read_mark() const {
    std::array<char, 128> mark{};
    const ssize_t size = ::fgetxattr(file_, kMarkName, mark.data(), mark.size());
    return {mark.data(), static_cast<size_t>(std::max<ssize_t>(size, 0))};
  }

  Status write_mark(const std::string& mark) const {
    if (::fsetxattr(file_, kMarkName, mark.data(), mark.size(), 0) == 0) return {};
    return fail_errno(errno, path_, "set an extended attribute");
  }

  Status sync() const { return ::fsync(file_) == 0 ? Status() : fail_errno(errno, path_, "flush"); }

  const std::string& path_;
  const int file_;
};

Result<StreamSummary> make_file(const std::string& path, const ByteSource& source,
                                const Progress& progress) {
  Draft draft(path);
  TRY(draft.create());
  FileTarget file(path, draft.file());
  CheckedTarget target(file, [&](const StreamHeader& header) -> Status {
    if (!header.base) return {};
    return fail(Fault::kNotFound,
                "{}: wrong base: the stream builds on {}, and there is no such file", path,
                header.base_name);
  });
  StreamSummary stream = TRY(read_stream(source, target, progress));
  TRY(PlainImage(path, draft.file()).finish(stream.header));
  TRY(draft.publish());
  return stream;
}

Result<StreamSummary> update_file(const std::string& path, int file, const ByteSource& source,
                                  const Progress& progress) {
  const PlainImage image(path, file);
  Draft spool(path);
  TRY(spool.create());
  const std::string spool_name = "the stream's copy beside " + path;
  const ByteSink to_spool = sink_of(spool.file(), spool_name);
  bool is_needed = true;
  const ByteSource spooling = [&](MutableBytes out) -> Result<size_t> {
    const size_t count = TRY(source(out));
    if (is_needed) TRY(to_spool(out.first(count)));
    return count;
  };
  NoTarget nowhere;
  CheckedTarget check(nowhere, [&](const StreamHeader& header) -> Status {
    is_needed = TRY(image.needs(header));
    return {};
  });
  StreamSummary stream = TRY(read_stream(spooling, check, progress));
  // Check the file again, because the stream may have taken hours to arrive.
  if (!is_needed || !TRY(image.needs(stream.header))) return stream;

  TRY(image.begin(stream.header));
  ::lseek(spool.file(), 0, SEEK_SET);
  FileTarget target(path, file);
  // Stopping now would leave the file with neither snapshot.
  const Progress to_the_end = [&](std::string_view /*stage*/, uint64_t done, uint64_t total) {
    std::ignore = report(progress, "applying", done, total);
    return Status();
  };
  Result<StreamSummary> applied =
      read_stream(source_of(spool.file(), spool_name), target, to_the_end);
  if (!applied)
    applied.error().message += "; the file is half changed until it gets this stream again";
  TRY(applied);
  TRY(image.finish(stream.header));
  return stream;
}

}  // namespace

Result<StreamSummary> receive_into_file(const std::string& path, const ByteSource& source,
                                        const Progress& progress) {
  struct stat info {};
  if (::stat(path.c_str(), &info) != 0) {
    return errno == ENOENT ? make_file(path, source, progress) : fail_errno(errno, path, "open");
  }
  if (!S_ISREG(info.st_mode)) return fail(Fault::kInvalid, "{}: is not a plain file", path);
  const Descriptor file(::open(path.c_str(), O_RDWR | O_CLOEXEC));
  if (!file) return fail_errno(errno, path, "open");
  if (::flock(file.get(), LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
    return fail(Fault::kBusy, "{}: is in use by another process", path);
  }
  return update_file(path, file.get(), source, progress);
}

}  // namespace logstor
