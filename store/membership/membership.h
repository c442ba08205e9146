// Adds segments (files or devices) to an open store, and holds the locks under which Evacuation
// removes them. Either change takes effect with one write of the root block (the superblock). The
// caller has its own list of segments, such as a config file, and updates that list in a callback.
// The list is updated before a segment joins and after one leaves, so a crash leaves at worst one
// extra segment in the list.
//
// Thread-safe; changes run one at a time, and the callbacks run under this object's lock, so they
// must not call this object. The caller must not be inside a history (transaction).
#pragma once

#include <shared_mutex>

#include "store/collect/collector.h"
#include "store/segment/store_files.h"

namespace sphere {

class Membership {
 public:
  // Saves the change in the caller's list of segments, from which the next open takes its options.
  using Recorder = std::function<Status()>;

  Membership(StoreFiles& files, SegmentSet& segments, Heap& heap, Collector& collector)
      : files_(files), segments_(segments), heap_(heap), collector_(collector) {}

  // Creates or opens the segment's file, labels it, calls `record`, and adds the segment to the
  // root block. After a crash between the last two steps, the next open finds the segment in the
  // list and adds it.
  //
  // Fails with kExists if the id is taken or the file holds data, with kBusy if the file is locked,
  // and with kInvalid for a bad size or a file that is already in the store. Errors from the device
  // and from `record` are passed on. A failure up to and including `record` leaves the store as it
  // was, and deletes the file if this call created it. A later failure stops the store (turns it
  // read-only until the next open).
  Status add(const SegmentOptions& wanted, const Recorder& record);
  // Finishes interrupted removals. A crash can leave a segment in the caller's list after the
  // segment has left the store. For each such segment found at open, calls `unlist` to take it out
  // of the list, and then erases its file. Returns at the first failure of `unlist`, and leaves the
  // remaining segments until the next open.
  Status erase_removed(const std::function<Status(SegmentId)>& unlist);

  // Returns a shared lock that keeps any removal from starting. It is for a scrub, which reads
  // pages by their sector addresses. Fails with kBusy, without waiting, during a removal.
  Result<std::shared_lock<std::shared_mutex>> block_removals();
  // Reads both copies of every file's label (the header that ties the file to this store), and
  // returns how many are bad. If a copy is bad and `heal` is set, rewrites all labels. A failed
  // rewrite stops the store. If the store has already stopped, the rewrite fails with kIo.
  Result<unsigned> scrub_labels(bool heal);

 private:
  friend class Evacuation;

  uint64_t epoch() const { return files_.root().epoch + 1; }

  StoreFiles& files_;
  SegmentSet& segments_;
  Heap& heap_;
  Collector& collector_;
  // Exclusive during an Evacuation. Only ever taken with try_lock.
  std::shared_mutex removal_mutex_;
  std::mutex files_mutex_;
};

// Writes the allocation bitmaps of the block groups that `segments` have gained since `root` was
// written, and the anchor page if the store is new. Then flushes all of `segments`. Call it before
// publishing a root block with the new sizes. A failure is returned, and does not stop the store.
Status write_first_pages(const StoreFiles& files, const StoreFiles::Segments& segments,
                         const RootBlock& root);

}  // namespace sphere
