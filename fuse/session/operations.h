// Answers FUSE requests from the Tree and its open images. Requests run concurrently.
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

  // Owns an image until RELEASE, which never comes if the session ends first.
  uint64_t add_handle(std::unique_ptr<Image> image);
  void remove_handle(uint64_t handle);

 private:
  Tree tree_;
  std::mutex mutex_;
  absl::flat_hash_map<uint64_t, std::unique_ptr<Image>> images_;
};

const fuse_lowlevel_ops& operations();

}  // namespace logstor::mounted
