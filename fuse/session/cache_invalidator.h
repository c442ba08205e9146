// Removes from the kernel's cache what a failed request has made wrong. The kernel copies a write
// into its cache before it sends the WRITE, and keeps those bytes if the daemon refuses them. It
// also keeps the old bytes and attributes after a request that failed halfway.
//
// An invalidation waits for each page's lock, and a request that is not answered yet may hold that
// lock. So invalidations are sent by a thread of their own, and a handler waits for one only for a
// limited time.
//
// Thread-safe, except for start() and stop(). The caller holds no lock of the core.
#pragma once

#include <array>
#include <atomic>
#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

#include "core/base/vocabulary.h"

namespace logstor::mounted {

// Prepares the calling thread for sending invalidations on `device`, the session's descriptor.
//
// A blocked invalidation outlasts even SIGKILL. Its thread would keep the daemon's descriptors
// open, and with them both the store's lock and the unanswered request that it is waiting for. So
// this gives the thread a table of its own, with only a clone of `device` under the same number.
// The death of the other threads then ends their requests. It does as much as the kernel allows.
void keep_only_a_clone_of(int device);

class CacheInvalidator {
 public:
  // The bytes of one file from `offset` up to `end`. It must not be empty.
  struct FileRange {
    uint64_t inode;
    uint64_t offset;
    uint64_t end;
  };
  // Makes the kernel drop the file's attributes, and each page that the range touches. It may
  // block.
  using Notify = std::function<void(const FileRange&)>;

  static constexpr uint64_t kEndOfFile = INT64_MAX;

  CacheInvalidator() = default;
  ~CacheInvalidator() { stop(); }
  CacheInvalidator(const CacheInvalidator&) = delete;
  CacheInvalidator& operator=(const CacheInvalidator&) = delete;

  // Starts the thread, or fails with kIo. The thread first calls `prepare`, if that is set.
  Status start(Notify notify, std::function<void()> prepare = {});
  // Ends the thread, and drops the waiting and all later invalidations. Requests must still be
  // served during this call, because the running invalidation may be waiting for one.
  void stop();

  // Invalidates the range. A handler calls this before it replies, so that the caller of the failed
  // system call cannot read the wrong bytes. If the invalidation blocks, this returns without it,
  // and the invalidation ends after the reply.
  void invalidate(const FileRange& range);
  // Like invalidate(), for the range of a refused write().
  void invalidate_write(FileRange range);
  // Like invalidate(), but does not wait. It is for pages that the kernel is writing back from a
  // shared mapping, which cannot be dropped before the reply.
  void invalidate_later(const FileRange& range);
  // Call this for each READ and each accepted WRITE, before the reply, as both can fill a page.
  void note_cached(uint64_t inode);
  // Whether an invalidation of the file is waiting or running.
  bool is_pending(uint64_t inode);

 private:
  using Lock = std::unique_lock<std::mutex>;

  struct Job {
    FileRange range;
    uint64_t number;
  };
  // A page that has been invalidated, and that the kernel cannot have filled since.
  struct EmptyPage {
    std::atomic<uint64_t> inode = 0;
    uint64_t offset = 0;
  };

  // Returns the number of the job that covers the range, or zero if none could be queued.
  uint64_t enqueue(const FileRange& range);
  void run(const Notify& notify);

  std::mutex mutex_;
  std::condition_variable changed_;
  std::vector<Job> waiting_;  // Oldest first, with at most one for each file.
  std::optional<Job> running_;
  uint64_t queued_ = 0, finished_ = 0;  // Job numbers.
  bool stopping_ = false;
  std::array<EmptyPage, 64> empty_pages_;  // By inode, modulo the size.
  std::thread thread_;
};

}  // namespace logstor::mounted
