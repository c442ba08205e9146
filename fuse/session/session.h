// A FUSE mount of an Engine, from mounting to unmounting. It belongs to one thread.
#pragma once

#include <memory>

#include "fuse/session/mount_options.h"

struct fuse_session;

namespace logstor {
class Engine;
}

namespace logstor::mounted {

class Filesystem;
class RequestLoop;

constexpr std::string_view kFilesystemType = "fuse.logstorfs";

class Session {
 public:
  // Starts serving. `source` is what the mount table shows. `on_end` is called from another thread
  // once the tree has been unmounted, or with the error that ended the session.
  static Result<std::unique_ptr<Session>> mount(Engine& engine, const std::string& source,
                                                const std::string& directory, MountOptions options,
                                                std::function<void(Status)> on_end);
  // Unmounts, even if the tree is in use.
  ~Session();
  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;

  // Finishes the running requests and takes no more. The engine may then be closed.
  void stop();
  // Cuts the kernel off, even while another thread waits in stop(). No reply gets through after it.
  void unmount();
  // For when the folder no longer shows this mount. libfuse would unmount whatever it shows.
  void leave_directory_alone() { mounted_ = false; }

 private:
  explicit Session(Engine& engine);

  std::unique_ptr<Filesystem> filesystem_;
  fuse_session* session_ = nullptr;
  bool mounted_ = false;
  std::unique_ptr<RequestLoop> loop_;
};

}  // namespace logstor::mounted
