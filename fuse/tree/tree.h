// The directory tree that a mount shows: disk.img, snapshots/, clones/ and objects/. This class
// turns names and inode numbers into the Engine's images and namespace inodes, and synthesises the
// attributes of the fixed directories, images and links. It knows nothing of the FUSE protocol.
//
// Thread-safe, and the caller needs no lock: a Tree has no state that changes. A call fails with
// kNotFound if the name or inode does not exist. The Engine's other errors, such as kIo and
// kDamaged, are passed on. Outside objects/, the inode's type is not checked: look_up() and list()
// must be given a directory, and read_link() a link. The Engine must outlive the Tree.
#pragma once

#include <sys/stat.h>
#include <sys/statvfs.h>

#include "core/engine.h"
#include "fuse/tree/inode_number.h"

namespace logstor::mounted {

// Returns the attributes of an inode under objects/.
struct stat stat_of(const InodeInfo& record);

class Tree {
 public:
  struct Entry {
    std::string name;
    InodeNumber inode;
    mode_t mode;
    // The readdir offset. It rises through a directory, and is not changed by adding or removing
    // other entries.
    uint64_t position;
  };

  explicit Tree(Engine& engine);

  Result<struct stat> look_up(InodeNumber directory, std::string_view name) const;
  Result<struct stat> stat(InodeNumber inode) const;
  Result<std::string> read_link(InodeNumber link) const;
  // Calls `accept` for each entry whose position is above `after`, in order, until it returns
  // false. The entries include "." and "..". Under objects/, `accept` runs under the namespaces'
  // state lock, so it must not call the Tree or the namespaces. If damage hides some snapshots or
  // clones, the others are listed, and the listing ends with that error.
  Status list(InodeNumber directory, uint64_t after,
              const std::function<bool(const Entry&)>& accept) const;
  struct statvfs stat_filesystem() const;
  // Renames a clone. `from` and `to` are file names in clones/. Fails with kInvalid unless both end
  // in ".img" and the new name is allowed, and with kExists if another clone has that name. The
  // other errors of Clones::rename() are passed on.
  Status rename_clone(std::string_view from, std::string_view to) const;

  // open() opens an image, or a regular file under objects/, for which it ignores `for_writing`.
  // open_image() must be given an inode outside objects/. There, both fail with kReadOnly if the
  // inode is not an image. They also fail with kReadOnly if `for_writing` is set and the image is a
  // snapshot or the store is open read-only.
  Result<std::unique_ptr<File>> open(InodeNumber inode, bool for_writing) const;
  Result<std::unique_ptr<Image>> open_image(InodeNumber inode, bool for_writing) const;
  // Whether opening the inode would have to wait for a command, or for a shrink.
  bool would_wait_to_open(InodeNumber inode) const;
  Namespaces& namespaces() const { return engine_.namespaces(); }
  Monitor& monitor() const { return engine_.monitor(); }
  // Whether an error has turned the store read-only until it is reopened.
  bool has_stopped() const { return engine_.has_stopped(); }

  // How long the kernel may cache an inode's name and attributes. The time is zero or short for
  // whatever a command can change, so that no command has to invalidate the kernel's cache.
  static double seconds_to_cache(InodeNumber inode);

 private:
  using Acceptor = std::function<bool(const Entry&)>;

  Result<InodeNumber> find_fixed(InodeNumber directory, std::string_view name) const;
  Status list_clones(uint64_t after, const Acceptor& accept) const;
  Status list_snapshots(uint64_t after, const Acceptor& accept) const;
  Status list_inodes(InodeId directory, uint64_t after, const Acceptor& accept) const;

  Engine& engine_;
  const Time mounted_at_;
  const uid_t owner_;
  const gid_t group_;
};

}  // namespace logstor::mounted
