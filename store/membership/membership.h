// Adds segments to an open store, and removes them. Either takes effect with one write of the root
// block, and the caller keeps its own list of segments in step.
//
// Thread-safe, with one change at a time. The caller must not be inside a history.
#pragma once

#include <shared_mutex>

#include "store/collect/collector.h"
#include "store/segment/store_files.h"

namespace sphere {

class Membership {
 public:
  // Records a change where the next open will take its options from.
  using Recorder = std::function<Status()>;

  Membership(StoreFiles& files, SegmentSet& segments, Heap& heap, Collector& collector)
      : files_(files), segments_(segments), heap_(heap), collector_(collector) {}

  // `record` runs once the file is ready, and before the store has it. So a crash in between leaves
  // a list from which the next open adds it.
  Status add(const SegmentOptions& wanted, const Recorder& record);
  // For each segment that the options listed although it had been removed: has `unlist` record
  // that, and erases its file.
  Status erase_removed(const std::function<Status(SegmentId)>& unlist);

  // Holds off removals, for whoever reads pages by their places. Fails with kBusy during one.
  Result<std::shared_lock<std::shared_mutex>> keep_places();
  // Returns how many copies were bad, and heals them if asked to.
  Result<unsigned> scrub_labels(bool heal);

 private:
  friend class Evacuation;

  uint64_t epoch() const { return files_.root().epoch + 1; }

  StoreFiles& files_;
  SegmentSet& segments_;
  Heap& heap_;
  Collector& collector_;
  std::shared_mutex places_;  // Nobody waits for it.
  std::mutex files_mutex_;
};

// Writes the bitmaps of the groups that segments have gained since `root`, and flushes them all.
Status write_first_pages(const StoreFiles& files, const StoreFiles::Segments& segments,
                         const RootBlock& root);

}  // namespace sphere
