// Writes new metadata pages in bulk, bypassing the log and the page cache. Nothing on the disk may
// refer to the pages until flush() has succeeded. Each page is stored twice, and those writes to
// the host's cache cost as much as building the pages. So a long stream does its writing on a
// background thread, if `may_use_thread` is set.
//
// Not thread-safe: one thread at a time may call it. Once a write has failed, every later call
// returns that error, but the store keeps running. A failed flush stops the store (turns it
// read-only until the next open). Once the store has stopped, writes and flushes fail with kIo.
#pragma once

#include <condition_variable>
#include <deque>
#include <mutex>
#include <thread>
#include <vector>

#include "store/page/duplicated_pages.h"

namespace sphere {

class PageStream {
 public:
  // Pages at consecutive addresses within one basic block. The caller fills in each page's header.
  using Run = std::vector<Page>;

  // The number of pages that a stream writes before it starts its thread. It also asks the host to
  // start write-back each time it has written this many.
  static constexpr uint64_t kStridePages = 512;

  PageStream(DuplicatedPages& pages, bool may_use_thread)
      : pages_(pages), may_use_thread_(may_use_thread) {}
  ~PageStream() { stop(); }
  PageStream(const PageStream&) = delete;
  PageStream& operator=(const PageStream&) = delete;

  // Checksums the pages of `run`, and writes them or queues them; it blocks while the queue is
  // full. Afterwards `run` is a buffer with unspecified contents and size, for the caller to reuse.
  // A failure to write the pages may be reported only by a later call.
  Status write(Run& run);
  // Waits until all queued pages have been written, so that they can be read back. Does not flush.
  Status drain();
  // Makes all the pages so far durable.
  Status flush();
  // Discards the queued runs, and ends the thread. Nothing is written after it returns, and later
  // calls fail with kInvalid, or with an earlier write error. The destructor calls it, so flush()
  // first.
  void stop();

 private:
  Status enqueue(Run& run);
  Status send(const Run& run);
  void write_queued();

  DuplicatedPages& pages_;
  const bool may_use_thread_;
  uint64_t sent_pages_ = 0;  // Once `thread_` has started, only that thread uses this.
  std::thread thread_;

  std::mutex mutex_;  // Guards the rest.
  std::condition_variable changed_;
  std::deque<Run> queue_;  // A run stays at the front while it is written.
  std::vector<Run> spares_;
  Status status_;  // The first failure, which also ends the thread.
};

}  // namespace sphere
