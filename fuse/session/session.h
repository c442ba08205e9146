// One FUSE mount of an Engine. A Session mounts the directory, serves requests on its own threads,
// and unmounts. It is not thread-safe, except that unmount() may be called while another thread
// waits in stop().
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
  // Mounts `engine` on `directory`. Requests wait until serve() is called. `source` is the name
  // that the mount table shows. Fails with kIo if libfuse cannot mount, or if a thread cannot
  // start.
  static Result<std::unique_ptr<Session>> mount(Engine& engine, const std::string& source,
                                                const std::string& directory, MountOptions options);
  // Calls stop() and unmount(). It unmounts even if the filesystem is in use.
  ~Session();
  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;

  // Starts serving requests. `on_end` is called at most once, on a request thread: with success
  // once the kernel has unmounted the filesystem, or with the error that ended the session.
  // `on_end` must not call stop() or destroy the Session, because both wait for that thread. Fails
  // with the system error if the request queue cannot be set up, and with kIo if a thread cannot
  // start.
  Status serve(std::function<void(Status)> on_end);
  // Waits for the running requests and takes no more. The engine may then be closed.
  void stop();
  // Closes the connection to the kernel and unmounts, even while another thread waits in stop(). No
  // reply reaches the kernel afterwards.
  void unmount();
  // Makes unmount() and the destructor skip the unmounting. Call this when the directory no longer
  // shows this mount: libfuse unmounts by path, so it would remove whichever mount is there now.
  void leave_directory_alone() { mounted_ = false; }

 private:
  explicit Session(Engine& engine);

  std::unique_ptr<Filesystem> filesystem_;
  fuse_session* session_ = nullptr;
  bool mounted_ = false;
  std::unique_ptr<RequestLoop> loop_;
};

}  // namespace logstor::mounted
