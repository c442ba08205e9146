// A writable image. The ImageWriter accepts its writes, and the Committer does the rest later.
// Thread-safe; the caller holds neither `mutator` nor `view`.
#pragma once

#include <absl/functional/function_ref.h>

#include "core/blocks/commit/reclaimer.h"
#include "core/blocks/image_writer.h"
#include "core/images/committer.h"

namespace logstor {

class Volume {
 public:
  // What all volumes share.
  struct Shared {
    Context& context;
    const VersionTree& tree;
    Zones& zones;
    Reclaimer& reclaimer;
    sphere::SectorBuffer images{CommitCost::kSmallFlushBlocks};
    sphere::Worker commit_thread{};
  };

  Volume(Shared& shared, const Version& head);

  VersionId image() const { return image_; }

  // Grows the image if it must.
  Status write(uint64_t offset, Bytes data);
  // Makes a range read as zeros, and frees its whole blocks. It costs what is mapped there, and
  // goes in order of address unless the store is full.
  Status discard(uint64_t offset, uint64_t length);
  Status resize(uint64_t size);
  // Resizes, unless the image is that large already.
  Status extend(uint64_t size);
  Status set_modified(Time time);
  Status flush() { return committer_.flush(); }

  // Holds up every change until the lock is released.
  std::unique_lock<std::mutex> pause() { return std::unique_lock(write_mutex_); }

  Attributes attributes() const { return pending_.attributes(); }
  const ImageReader& reader() const { return reader_; }
  Committer& committer() { return committer_; }
  uint64_t space_for_a_write() const {
    return cost_.space({.leaves = 1, .nodes = kTreeLevels, .new_zones = 1});
  }
  // Whether the last change failed for lack of space, and none has been freed since.
  bool is_stuck() const { return allocator_.usage().writable_sectors < stuck_below_.load(); }

 private:
  Status discard_part(uint64_t offset, uint64_t end);
  Status discard_blocks(BlockAddress first, BlockAddress end);
  // Makes one call of the writer, again and again while that frees the room that it lacks.
  Status change(absl::FunctionRef<Status()> attempt);
  Status admit(uint64_t log_cost);
  Status change_attributes(const std::function<void(Attributes&)>& change);
  void schedule_commit(uint64_t written_blocks, bool discarded);

  const VersionId image_;
  Context& context_;
  SectorAllocator& allocator_;
  Reclaimer& reclaimer_;
  sphere::Worker& commit_thread_;
  const CommitCost cost_;
  PendingWrites pending_;
  Committer committer_;
  ImageReader reader_;
  ImageWriter writer_;

  // One change at a time.
  // Not a FairMutex: writers would queue behind each other's wake-ups, at a quarter of the speed.
  std::mutex write_mutex_;
  std::atomic<uint64_t> stuck_below_ = 0;
};

}  // namespace logstor
