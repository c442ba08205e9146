#include "fuse/session/operations.h"

#include "fuse/session/request.h"
#include "fuse/session/request_queue.h"

namespace logstor::mounted {
namespace {

constexpr unsigned kLoopQueueDepth = 128;

void on_init(void* /*filesystem*/, fuse_conn_info* connection) {
  connection->max_write = std::min(connection->max_write, kLargestWrite);
  connection->max_background = kLoopQueueDepth;
  connection->congestion_threshold = kLoopQueueDepth * 3 / 4;
  connection->want &=
      ~unsigned{FUSE_CAP_SPLICE_READ | FUSE_CAP_SPLICE_WRITE | FUSE_CAP_SPLICE_MOVE |
                FUSE_CAP_WRITEBACK_CACHE | FUSE_CAP_AUTO_INVAL_DATA};
  // Without this capability, the kernel itself sends a SETATTR to clear the set-id bits when a
  // write or a change of owner requires that.
  connection->want &= ~unsigned{FUSE_CAP_HANDLE_KILLPRIV};
}

}  // namespace

uint64_t Filesystem::add_handle(std::unique_ptr<File> file, InodeId mappable) {
  const auto handle = reinterpret_cast<uint64_t>(file.get());
  const std::lock_guard lock(mutex_);
  // Both maps grow before either changes, in case memory runs out.
  handles_.reserve(handles_.size() + 1);
  if (mappable != kNoInode) ++mappable_handles_[mappable];
  handles_.emplace(handle, Handle{std::move(file), mappable});
  return handle;
}

void Filesystem::remove_handle(uint64_t handle) {
  Handle closing;  // Outside the lock, because closing a scratch image deletes it.
  const std::lock_guard lock(mutex_);
  closing = std::move(handles_.extract(handle).mapped());
  const InodeId mappable = closing.mappable;
  if (mappable != kNoInode && --mappable_handles_.at(mappable) == 0) {
    mappable_handles_.erase(mappable);
  }
}

bool Filesystem::may_be_mapped(InodeId file) {
  const std::lock_guard lock(mutex_);
  return mappable_handles_.contains(file);
}

void Filesystem::add_lookup(InodeNumber inode) {
  if (!inode.is_in_objects()) return;
  const std::lock_guard lock(mutex_);
  ++known_[inode.inode_id()].lookups;
}

void Filesystem::keep_until_forgotten(Hold unlinked) {
  if (!unlinked) return;
  const std::lock_guard lock(mutex_);
  const auto found = known_.find(OrphanList::held_by(unlinked));
  if (found != known_.end()) found->second.unlinked = std::move(unlinked);
}

void Filesystem::forget(InodeNumber inode, uint64_t lookups) {
  const std::lock_guard lock(mutex_);
  if (!inode.is_in_objects()) {
    resizers_.erase(inode.number());
  } else if (const auto found = known_.find(inode.inode_id()); found != known_.end()) {
    found->second.lookups -= std::min(lookups, found->second.lookups);
    if (found->second.lookups == 0) known_.erase(found);
  }
}

void Filesystem::note_resize(InodeNumber image, pid_t caller) {
  if (image.is_in_objects()) return;
  const std::lock_guard lock(mutex_);
  resizers_[image.number()] = caller;
}

bool Filesystem::was_resized_by(InodeNumber image, pid_t caller) {
  const std::lock_guard lock(mutex_);
  const auto found = resizers_.find(image.number());
  return found != resizers_.end() && found->second == caller;
}

const fuse_lowlevel_ops& operations() {
  static const fuse_lowlevel_ops table = [] {
    fuse_lowlevel_ops ops{};
    ops.init = on_init;
    add_name_operations(ops);
    add_attribute_operations(ops);
    add_file_operations(ops);
    return ops;
  }();
  return table;
}

}  // namespace logstor::mounted
