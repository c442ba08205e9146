// The mounted tree: names, attributes and links over an Engine. Thread-safe.
#pragma once

#include <sys/stat.h>
#include <sys/statvfs.h>

#include "core/engine.h"
#include "fuse/tree/inode_number.h"

namespace logstor::mounted {

struct stat stat_of(const InodeInfo& record);

class Tree {
 public:
  struct Entry {
    std::string name;
    InodeNumber inode;
    mode_t mode;
    uint64_t position;  // Rises through a folder, and stays the same as others come and go.
  };

  explicit Tree(Engine& engine);

  Result<struct stat> look_up(InodeNumber directory, std::string_view name) const;
  Result<struct stat> stat(InodeNumber inode) const;
  Result<std::string> read_link(InodeNumber link) const;
  // Offers the entries after position `after`, until `accept` returns false.
  Status list(InodeNumber directory, uint64_t after,
              const std::function<bool(const Entry&)>& accept) const;
  struct statvfs stat_filesystem() const;
  // By their names in clones/.
  Status rename_clone(std::string_view from, std::string_view to) const;

  Result<std::unique_ptr<File>> open(InodeNumber inode, bool for_writing) const;
  Result<std::unique_ptr<Image>> open_image(InodeNumber inode, bool for_writing) const;
  Namespaces& namespaces() const { return engine_.namespaces(); }
  Monitor& monitor() const { return engine_.monitor(); }
  bool has_stopped() const { return engine_.has_stopped(); }

  // How long the kernel may keep an inode's name and attributes. No command has to invalidate one.
  static double seconds_to_cache(InodeNumber inode);

 private:
  using Acceptor = std::function<bool(const Entry&)>;

  Result<InodeNumber> find_fixed(InodeNumber directory, std::string_view name) const;
  Status list_inodes(InodeId directory, uint64_t after, const Acceptor& accept) const;

  Engine& engine_;
  const Time mounted_at_;
  const uid_t owner_;
  const gid_t group_;
};

}  // namespace logstor::mounted
