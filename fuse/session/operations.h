// The table of FUSE request handlers, and the state that the handlers share for one mount. Requests
// run concurrently on the threads of the RequestLoop.
#pragma once

#include <absl/container/flat_hash_map.h>

#include "fuse/session/cache_invalidator.h"
#include "fuse/session/deferred_requests.h"
#include "fuse/session/libfuse.h"
#include "fuse/tree/tree.h"

namespace logstor::mounted {

// The state of one mount: its directory tree, its open files, and the inodes that the kernel knows.
// libfuse passes it to each handler as user data. Thread-safe, under an internal mutex. No method
// can fail, except by throwing std::bad_alloc, and it then changes nothing.
class Filesystem {
 public:
  explicit Filesystem(Engine& engine) : tree_(engine) {}

  const Tree& tree() const { return tree_; }
  CacheInvalidator& invalidator() { return invalidator_; }
  DeferredRequests& deferred() { return deferred_; }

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

  // Counts one reply that gives the kernel an entry for the inode. Call it before that reply.
  void add_lookup(InodeNumber inode);
  // Keeps the Hold on an unlinked inode until the kernel has forgotten that inode. The Hold
  // prevents the orphan cleaner (the thread that frees unlinked files) from freeing the inode. This
  // is needed because a process can use an inode without a FUSE open: as its working directory, as
  // a named pipe, or through O_PATH. An empty Hold is ignored.
  void keep_until_forgotten(Hold unlinked);
  // Subtracts `lookups` from the inode's count, for the kernel's FORGET or for a reply that did not
  // arrive. The kernel can forget some lookups and go on using the inode, so the inode's Hold is
  // released only when none is left.
  void forget(InodeNumber inode, uint64_t lookups);

  // note_resize() records that a thread has set an image's size, as a program does that copies a
  // file over the image. was_resized_by() tells whether `caller` was the last to do so.
  void note_resize(InodeNumber image, pid_t caller);
  bool was_resized_by(InodeNumber image, pid_t caller);

 private:
  struct Handle {
    std::unique_ptr<File> file;
    InodeId mappable;
  };

  struct KnownInode {
    uint64_t lookups = 0;
    Hold unlinked;
  };

  Tree tree_;
  std::mutex mutex_;
  absl::flat_hash_map<uint64_t, Handle> handles_;
  absl::flat_hash_map<InodeId, uint32_t> mappable_handles_;
  absl::flat_hash_map<InodeId, KnownInode> known_;  // Only those in objects/.
  absl::flat_hash_map<uint64_t, pid_t> resizers_;   // By inode number.
  CacheInvalidator invalidator_;
  DeferredRequests deferred_;
};

// Returns the handler table for fuse_session_new(), whose user data must be a Filesystem.
const fuse_lowlevel_ops& operations();

}  // namespace logstor::mounted
