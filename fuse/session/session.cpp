#include "fuse/session/session.h"

#include <spdlog/spdlog.h>
#include <unistd.h>

#include <fstream>

#include "fuse/session/operations.h"
#include "fuse/session/request_loop.h"

namespace logstor::mounted {
namespace {

// Sends libfuse's messages through the logger. libfuse itself would print paths to the terminal
// without escaping them.
__attribute__((format(printf, 2, 0))) void log_for_libfuse(fuse_log_level /*level*/,
                                                           const char* format, va_list arguments) {
  std::array<char, 2 * size_t{PATH_MAX}> buffer{};
  std::ignore = std::vsnprintf(buffer.data(), buffer.size(), format, arguments);
  std::string_view line = buffer.data();
  if (line.ends_with('\n')) line.remove_suffix(1);
  spdlog::warn("{}", line);
}

bool users_may_admit_others() {
  std::ifstream settings("/etc/fuse.conf");
  for (std::string word; settings >> word; std::getline(settings, word)) {
    if (word == "user_allow_other") return true;
  }
  return false;
}

std::string join_options(const std::string& source, MountOptions options) {
  std::vector<std::string>& items = options.for_libfuse;
  const bool admits_root = std::ranges::any_of(
      items, [](const std::string& item) { return item.starts_with("allow_"); });
  // Root needs access to a user's mount for `sudo losetup` to work.
  if (!admits_root && ::geteuid() != 0 && users_may_admit_others())
    items.emplace_back("allow_root");
  if (options.read_only) items.emplace_back("ro");

  std::string joined = "default_permissions,subtype=logstorfs,fsname=";
  for (const char c : source)
    joined += c == ',' || c == '\\' ? std::string{'\\', c} : std::string{c};
  for (const std::string& item : items) joined += "," + item;
  return joined;
}

}  // namespace

Session::Session(Engine& engine) : filesystem_(std::make_unique<Filesystem>(engine)) {}

Result<std::unique_ptr<Session>> Session::mount(Engine& engine, const std::string& source,
                                                const std::string& directory,
                                                MountOptions options) {
  std::unique_ptr<Session> self(new Session(engine));
  fuse_set_log_func(log_for_libfuse);
  std::array<std::string, 3> words{"logstorfs", "-o", join_options(source, std::move(options))};
  std::array<char*, 4> argv{words[0].data(), words[1].data(), words[2].data(), nullptr};
  fuse_args args{static_cast<int>(words.size()), argv.data(), 0};
  self->session_ =
      fuse_session_new(&args, &operations(), sizeof(fuse_lowlevel_ops), self->filesystem_.get());
  fuse_opt_free_args(&args);
  self->mounted_ =
      self->session_ != nullptr && fuse_session_mount(self->session_, directory.c_str()) == 0;
  if (!self->mounted_) {
    return fail(Fault::kIo,
                "{}: cannot mount here; check that you may write to it and to /dev/fuse, and that "
                "fusermount3 is installed",
                directory);
  }
  TRY(self->filesystem_->deferred().start());
  TRY(self->filesystem_->invalidator().start(
      [session = self->session_](const CacheInvalidator::FileRange& range) {
        // It fails only if the kernel has dropped the inode, or has ended the session.
        fuse_lowlevel_notify_inval_inode(session, range.inode, static_cast<off_t>(range.offset),
                                         static_cast<off_t>(range.end - range.offset));
      },
      std::bind_front(keep_only_a_clone_of, fuse_session_fd(self->session_))));
  return self;
}

Status Session::serve(std::function<void(Status)> on_end) {
  RequestQueue queue = TRY(RequestQueue::open(fuse_session_fd(session_)));
  loop_ = TRY(RequestLoop::start(session_, std::move(queue), std::move(on_end)));
  return {};
}

Session::~Session() {
  stop();
  unmount();
  if (session_ != nullptr) fuse_session_destroy(session_);
}

void Session::stop() {
  filesystem_->invalidator().stop();  // First, because it may be waiting for a request.
  loop_.reset();
  filesystem_->deferred().stop();
}

void Session::unmount() {
  if (std::exchange(mounted_, false)) fuse_session_unmount(session_);
}

}  // namespace logstor::mounted
