// Answers FUSE requests from the Tree and its open files. Requests run concurrently.
#pragma once

#include <absl/container/flat_hash_map.h>

#include "fuse/session/libfuse.h"
#include "fuse/tree/tree.h"

namespace logstor::mounted {

// What the operations get as their user data.
class Filesystem {
 public:
  explicit Filesystem(Engine& engine) : tree_(engine) {}

  const Tree& tree() const { return tree_; }

  // Owns a file until RELEASE, which never comes if the session ends first.
  // `mappable` is its node, if it is open in a way that allows writes through a shared mapping.
  uint64_t add_handle(std::unique_ptr<File> file, InodeId mappable);
  void remove_handle(uint64_t handle);
  // Whether the kernel may have bytes of the file that it has not sent.
  bool may_be_mapped(InodeId file);

  // A process can use an unlinked node that it never opened: its working folder, a pipe, O_PATH.
  void keep_until_forgotten(Hold unlinked);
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

const fuse_lowlevel_ops& operations();

}  // namespace logstor::mounted
