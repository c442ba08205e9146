// Reads one file, directory or link of the host's filesystem for an import into a namespace.
// Symbolic links are followed only in the path of the top directory. A Source takes no lock and is
// used by one thread. A failed system call is returned as the system error, and a file that shrinks
// while it is read fails with kInvalid.
#pragma once

#include "core/namespaces/inode/xattrs.h"
#include "store/base/descriptor.h"

namespace logstor {

class Source {
 public:
  struct Child {
    std::string name;
    unsigned char type;  // As in readdir(3), so it may be unknown.
  };
  // Receives one piece of a file's data, of at most 1 MiB.
  using Sink = std::function<Status(uint64_t offset, Bytes data)>;

  static Result<Source> open_directory(const std::string& path);
  // Opens an entry of this directory. Fails with kInvalid if it is a device, and with kTooLarge if
  // it lies more than 512 levels deep.
  Result<Source> open(const Child& child) const;

  const std::string& path() const { return path_; }
  const struct stat& info() const { return info_; }
  uint64_t size() const { return static_cast<uint64_t>(info_.st_size); }

  Result<std::vector<Child>> children() const;
  // Returns the number of entries below this directory, at any depth. It calls `progress` once for
  // each directory, and passes on the errors of `progress` and of open().
  Result<uint64_t> count(const Progress& progress) const;
  // Returns all of a file's bytes, so use it only for small files. For a link, returns the target.
  Result<std::string> content() const;
  // Passes the file's data to `sink` in order of offset, and skips holes. An error from `sink` ends
  // the reading and is returned.
  Status read_data(const Sink& sink) const;
  // Returns the "user." extended attributes. Only files and directories have any.
  Result<Xattrs> user_xattrs() const;

 private:
  Source(std::string path, unsigned depth) : path_(std::move(path)), depth_(depth) {}

  Status open_at(int directory, const char* name, int flags);
  Status read_fully(uint64_t offset, MutableBytes out) const;
  Failure shrank() const;
  Failure failure(std::string_view action) const;

  std::string path_;
  unsigned depth_;
  sphere::Descriptor fd_;  // Open only for a regular file or a directory.
  struct stat info_ {};
  std::string target_;
};

}  // namespace logstor
