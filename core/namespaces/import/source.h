// A file, folder or link of the host, read for an import. Below the top, no link is followed.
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
  // Hears a stretch of a file's data.
  using Sink = std::function<Status(uint64_t offset, Bytes data)>;

  static Result<Source> open_directory(const std::string& path);
  Result<Source> open(const Child& child) const;

  const std::string& path() const { return path_; }
  const struct stat& info() const { return info_; }
  uint64_t size() const { return static_cast<uint64_t>(info_.st_size); }

  Result<std::vector<Child>> children() const;
  // How many files, folders and links there are below it.
  Result<uint64_t> count(const Progress& progress) const;
  // A small file's bytes, or a link's target.
  Result<std::string> content() const;
  // Leaves out the holes.
  Status read_data(const Sink& sink) const;
  Result<Xattrs> user_xattrs() const;

 private:
  Source(std::string path, unsigned depth) : path_(std::move(path)), depth_(depth) {}

  Status open_at(int directory, const char* name, int flags);
  Status read_fully(uint64_t offset, MutableBytes out) const;
  Failure shrank() const;
  Failure failure(std::string_view action) const;

  std::string path_;
  unsigned depth_;
  sphere::Descriptor fd_;  // Only of a file or a folder.
  struct stat info_ {};
  std::string target_;
};

}  // namespace logstor
