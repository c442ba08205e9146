// A volume is a writable image: the disk (disk.img), a clone or a scratch image. It accepts writes
// into its active table, which lists the uncommitted writes in memory. It has the CommitCoordinator
// make them durable on a flush, after a few seconds, or when the table is large. A crash keeps all
// of a commit or none of it.
//
// Thread-safe. Its write lock lets in one change at a time, while reads and commits go on. A long
// write, a discard or a resize is a series of changes and releases the lock between them, so calls
// from other threads can interleave. The caller holds no lock of the core except perhaps the
// image's exclusion (OpenImages), unless a method takes a token. flush() may also be called during
// a pause().
//
// A change fails with kNoSpace if the store is still full after freeing what it can, with kTooLarge
// past the largest image size, or with kReadOnly. It also passes on the device's errors, and
// kDamaged from a map node or a block that it has to read. A failed commit stops the store (turns
// it read-only until it is reopened), and so can a failed write to the device. Changes then fail
// with kIo, but the accepted writes stay readable.
#pragma once

#include <absl/functional/function_ref.h>

#include "core/blocks/image_writer.h"
#include "core/images/tree/version.h"

namespace logstor {

class Volume final : private CommitParticipant {
 public:
  struct Counters {
    uint64_t commits;
    uint64_t small_flushes;  // The commits that put their data in the log instead of flushing it.
  };

  // `commit_thread` commits this volume, among others, when it is scheduled.
  Volume(BlockLayer& blocks, sphere::Worker& commit_thread, const Version& head);

  // The id of the image, which stays the same when a rollback gives it another head (the writable
  // version in the snapshot tree).
  VersionId image() const { return image_; }

  // Grows the image if the write ends past its end. Each piece of kAtomicWrite bytes, counted from
  // `offset`, is accepted whole or not at all, so a longer write can fail halfway.
  Status write(uint64_t offset, Bytes data);
  // Makes a range read as zeros, and frees its whole blocks. The size does not change. It takes
  // time in proportion to the data in the range, not to its length. It works in order of address,
  // and a failure leaves the range partly discarded. In a full store it skips the parts that need
  // space, and tries those again at the end.
  Status discard(uint64_t offset, uint64_t length);
  // Discards everything past `size`, and then sets the size. After a failure the size is unchanged,
  // but data past `size` may be gone.
  Status resize(uint64_t size);
  // Resizes the image, unless it is that large already.
  Status extend(uint64_t size);
  Status set_modified(Time time);

  // Returns once every change that was accepted before the call is durable.
  Status flush();
  // The request that flush() would make, for committing several participants together.
  CommitRequest commit_request() { return {this, pending_.last_change()}; }

  // Takes the write lock, so that the volume accepts no change until the result is destroyed.
  std::unique_lock<std::mutex> pause() { return std::unique_lock(write_mutex_); }
  // Gives the volume another head, after a rollback. The caller must first pause() and then flush()
  // the volume.
  void switch_to(const MapWriteToken& token, const Version& head);

  VersionId head_id(const ReadToken& /*token*/) const { return head_id_; }
  // The root of the forward map, which lacks the changes that are not committed yet.
  Pid map_root(const ReadToken& /*token*/) const { return map_.root; }
  Attributes attributes() const { return pending_.attributes(); }
  const ImageReader& reader() const { return reader_; }
  Counters counters() const { return {commits_, small_flushes_}; }
  // Whether the last write or discard failed for lack of space, and no space has been freed since.
  bool is_stuck() const;

 private:
  Frozen freeze(TableCommit& tables) override;
  Status apply(Transaction& transaction, TableCommit& tables) override;

  Result<Pid> parent_map(const ReadToken& token, uint64_t leaf) const;
  Status discard_part(uint64_t offset, uint64_t end);
  Status discard_blocks(BlockAddress first, BlockAddress end);
  // Runs one call of the writer under the write lock. After kNoSpace it frees space and tries
  // again, until there is nothing more to free.
  Status change(absl::FunctionRef<Status()> attempt);
  Status admit(uint64_t log_cost);
  Status change_attributes(const std::function<void(Attributes&)>& change);
  void schedule_commit(bool discarded);

  const VersionId image_;
  BlockLayer& blocks_;
  SectorAllocator& allocator_;
  sphere::Worker& commit_thread_;
  // These two change only under a MapWriteToken.
  VersionId head_id_;
  MapHead map_;
  PendingWrites pending_;
  const ActiveTable* frozen_ = nullptr;  // Used only by the thread that is committing.
  ImageReader reader_;
  ImageWriter writer_;
  // With a FairMutex, writers would queue behind each other's wake-ups, at a quarter of the speed.
  std::mutex write_mutex_;
  std::atomic<uint64_t> stuck_below_ = 0;
  std::atomic<uint64_t> commits_ = 0, small_flushes_ = 0;
};

}  // namespace logstor
