#include "store/page/page_stream.h"

#include <pthread.h>

#include "store/base/threads.h"

namespace sphere {
namespace {

constexpr size_t kMaxQueuedRuns = 16;

}  // namespace

Status PageStream::write(Run& run) {
  pages_.checksum_new(run);
  if (thread_.joinable()) return enqueue(run);
  if (status_) status_ = send(run);
  TRY(status_);
  if (may_use_thread_ && sent_pages_ >= kStridePages) {
    // Without the thread, the stream is only slower.
    if (auto started = start_thread([this] { write_queued(); })) thread_ = std::move(*started);
  }
  return {};
}

Status PageStream::drain() {
  std::unique_lock lock(mutex_);
  changed_.wait(lock, [&] { return queue_.empty() || !status_; });
  return status_;
}

Status PageStream::flush() {
  TRY(drain());
  return pages_.flush();
}

void PageStream::stop() {
  {
    const std::lock_guard lock(mutex_);
    if (status_) status_ = fail(Fault::kInvalid, "the stream of pages was stopped");
    changed_.notify_all();
  }
  if (thread_.joinable()) thread_.join();
}

Status PageStream::enqueue(Run& run) {
  std::unique_lock lock(mutex_);
  changed_.wait(lock, [&] { return queue_.size() < kMaxQueuedRuns || !status_; });
  TRY(status_);
  queue_.push_back(std::exchange(run, {}));
  changed_.notify_all();
  if (!spares_.empty()) {
    run = std::move(spares_.back());
    spares_.pop_back();
  }
  return {};
}

Status PageStream::send(const Run& run) {
  TRY(pages_.write_new(run));
  sent_pages_ += run.size();
  // Starting the host's write-back early leaves the flush little to wait for.
  if (sent_pages_ % kStridePages < run.size()) pages_.start_writeback();
  return {};
}

void PageStream::write_queued() {
  pthread_setname_np(pthread_self(), "page stream");
  std::unique_lock lock(mutex_);
  for (;;) {
    changed_.wait(lock, [&] { return !queue_.empty() || !status_; });
    if (!status_) return;
    Run& run = queue_.front();
    lock.unlock();
    Status written = send(run);
    lock.lock();
    if (!written) status_ = std::move(written);
    spares_.push_back(std::move(run));
    queue_.pop_front();
    changed_.notify_all();
  }
}

}  // namespace sphere
