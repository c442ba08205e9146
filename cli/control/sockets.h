// Where a daemon listens, and where a command looks for it. A daemon has two sockets, both named
// after its mount's device number plus a random part:
//
// - A socket file, which can be reached from any network namespace. It lies in
//   /run/logstorfs-control or else in /tmp/.logstorfs-UID, in a directory to which only the mount's
//   owner can write.
// - An abstract socket, for commands that do not share that directory with the daemon. Release
//   0.1.0 knows only this one. Anyone in the network namespace can bind such a name.
//
// Anyone may connect to either. access.h decides what a caller may then do. Nothing here takes a
// lock.
#pragma once

#include <vector>

#include "cli/system/mounts.h"

namespace logstor::cli {

// A non-blocking socket that listens. Destroying it removes its file, if it has one.
class Listener {
 public:
  // Both fail with the system error. in_directory() also removes the files that killed daemons have
  // left for the same device number.
  static Result<Listener> in_directory(const Mount& mount);
  static Result<Listener> abstract(const Mount& mount);
  ~Listener();
  Listener(Listener&&) = default;

  int descriptor() const { return socket_.get(); }

 private:
  Listener(sphere::Descriptor socket, std::string name)
      : socket_(std::move(socket)), name_(std::move(name)) {}

  static Result<Listener> open(std::string name);

  sphere::Descriptor socket_;
  std::string name_;
};

// Returns the names of the sockets that claim to be the mount's daemon, files first. An abstract
// name starts with a zero byte.
std::vector<std::string> find_control_sockets(const Mount& mount);
inline bool is_abstract(const std::string& name) { return name.starts_with('\0'); }
// Returns a blocking socket, or an empty Descriptor if no connection can be made at once.
sphere::Descriptor connect_at_once(const std::string& name);

}  // namespace logstor::cli
