// Takes runs of new pages, which nothing leads to yet, to the disk. Copying both copies into the
// host's cache costs as much as making the pages, so a long stream gets a thread for it.
//
// It belongs to one thread at a time. After a failure, every call fails.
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
  using Run = std::vector<Page>;

  // What a stream writes before it starts its thread, and between starts of the host's write-back.
  static constexpr uint64_t kStridePages = 512;

  PageStream(DuplicatedPages& pages, bool may_use_thread)
      : pages_(pages), may_use_thread_(may_use_thread) {}
  ~PageStream() { stop(); }
  PageStream(const PageStream&) = delete;
  PageStream& operator=(const PageStream&) = delete;

  // Takes consecutive pages, and leaves a used buffer in their place. A failure to write them may
  // be reported by a later call.
  Status write(Run& run);
  // Waits until all can be read back.
  Status drain();
  // Makes all durable.
  Status flush();
  // Drops the runs that are waiting. Nothing is written after it returns.
  void stop();

 private:
  Status enqueue(Run& run);
  Status send(const Run& run);
  void write_queued();

  DuplicatedPages& pages_;
  const bool may_use_thread_;
  uint64_t sent_pages_ = 0;  // The thread's, once there is one.
  std::thread thread_;

  std::mutex mutex_;  // Guards the rest.
  std::condition_variable changed_;
  std::deque<Run> queue_;  // A run stays at the front while it is written.
  std::vector<Run> spares_;
  Status status_;  // A failure ends the thread.
};

}  // namespace sphere
