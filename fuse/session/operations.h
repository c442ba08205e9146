// The table of FUSE request handlers, and the state that the handlers share for one mount. Requests
// run concurrently on the threads of the RequestLoop.
#pragma once

#include <absl/container/flat_hash_map.h>

#include "fuse/session/libfuse.h"
#include "fuse/tree/tree.h"

namespace logstor::mounted {

// The state of one mount: its directory tree, its open files, and the unlinked inodes that the
// kernel still uses. libfuse passes it to each handler as user data. Thread-safe, under an internal
// mutex. No method can fail.
class Filesystem {
 public:
  explicit Filesystem(Engine& engine) : tree_(engine) {}

  const Tree& tree() const { return tree_; }

  // Takes ownership of an open file and returns its FUSE file handle. The file lives until
  // remove_handle() is called for the kernel's RELEASE, or until this object is destroyed, because
  // no RELEASE comes if the session ends first. `mappable` is the file's inode if the open mode
  // allows writes through a shared mapping, and otherwise kNoInode.
  uint64_t add_handle(std::unique_ptr<File> file, InodeId mappable);
  // Closes the file, outside the mutex. `handle` must come from add_handle() and still be open.
  void remove_handle(uint64_t handle);
  // Returns whether the file has an open handle that allows writes through a shared mapping. If so,
  // the kernel may have dirty pages of the file that it has not sent yet.
  bool may_be_mapped(InodeId file);

  // Keeps the Hold on an unlinked inode until forget() is called for that inode. The Hold prevents
  // the orphan cleaner (the thread that frees unlinked files) from freeing the inode. This is
  // needed because a process can use an inode without a FUSE open: as its working directory, as a
  // named pipe, or through O_PATH. An empty Hold is ignored.
  void keep_until_forgotten(Hold unlinked);
  // Called for the kernel's FORGET. Releases the inode's Hold, if there is one.
  void forget(InodeNumber inode);

 private:
  struct Handle {
    std::unique_ptr<File> file;
    InodeId mappable;
  };

  Tree tree_;
  std::mutex mutex_;
  absl::flat_hash_map<uint64_t, Handle> handles_;
  absl::flat_hash_map<InodeId, uint32_t> mappable_handles_;
  absl::flat_hash_map<InodeId, Hold> unlinked_;
};

// Returns the handler table for fuse_session_new(), whose user data must be a Filesystem.
const fuse_lowlevel_ops& operations();

}  // namespace logstor::mounted
