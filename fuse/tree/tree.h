// The mounted tree: names, attributes and links over an Engine. Thread-safe.
#pragma once

#include <sys/stat.h>
#include <sys/statvfs.h>

#include "core/engine.h"
#include "fuse/tree/inode.h"

namespace logstor::mounted {

class Tree {
 public:
  struct Entry {
    std::string name;
    Inode inode;
    uint64_t position;  // Rises through a folder, and stays the same as others come and go.
  };

  explicit Tree(Engine& engine);

  Result<Inode> look_up(Inode folder, std::string_view name) const;
  Result<struct stat> stat(Inode inode) const;
  Result<std::string> read_link(Inode link) const;
  // Offers the entries after position `after`, until `accept` returns false.
  Status list(Inode folder, uint64_t after, const std::function<bool(const Entry&)>& accept) const;
  struct statvfs stat_filesystem() const;

  Result<std::unique_ptr<Image>> open(Inode inode, bool for_writing) const;

  static mode_t mode_of(Inode inode);

 private:
  Engine& engine_;
  const Time mounted_at_;
  const uid_t owner_;
  const gid_t group_;
};

}  // namespace logstor::mounted
