#include "fuse/session/cache_invalidator.h"

#include <fcntl.h>
#include <linux/close_range.h>
#include <linux/fuse.h>
#include <pthread.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>

#include "store/base/descriptor.h"
#include "store/base/threads.h"

namespace logstor::mounted {
namespace {

// An invalidation that runs for this long is taken to be waiting for the handler's own reply.
constexpr auto kBlockedAfter = std::chrono::milliseconds(50);
// The limit on waiting behind the invalidations of other files. Without one, every request thread
// could be waiting here while an invalidation waits for a READ.
constexpr auto kLongestQueueing = std::chrono::seconds(1);
// The queue is allocated in advance, because a write may have failed for lack of memory.
constexpr size_t kUsualMostJobs = 256;

}  // namespace

void keep_only_a_clone_of(int device) {
  auto number = static_cast<uint32_t>(device);
  if (::syscall(SYS_close_range, number + 1, UINT32_MAX, CLOSE_RANGE_UNSHARE) != 0) return;
  if (number != 0) ::syscall(SYS_close_range, 0, number - 1, 0);
  const sphere::Descriptor clone(::open("/dev/fuse", O_RDWR | O_CLOEXEC));
  if (clone && ::ioctl(clone.get(), FUSE_DEV_IOC_CLONE, &number) == 0)
    ::dup3(clone.get(), device, O_CLOEXEC);
}

Status CacheInvalidator::start(Notify notify, std::function<void()> prepare) {
  waiting_.reserve(kUsualMostJobs);
  thread_ =
      TRY(sphere::start_thread([this, notify = std::move(notify), prepare = std::move(prepare)] {
        if (prepare) prepare();
        run(notify);
      }));
  return {};
}

void CacheInvalidator::stop() {
  {
    const std::lock_guard lock(mutex_);
    stopping_ = true;
    changed_.notify_all();
  }
  if (thread_.joinable()) thread_.join();
}

void CacheInvalidator::invalidate(const FileRange& range) {
  Lock lock(mutex_);
  const uint64_t job = enqueue(range);
  const auto is_finished = [&] { return stopping_ || finished_ >= job; };
  const auto has_started = [&] { return is_finished() || (running_ && running_->number == job); };
  if (changed_.wait_for(lock, kLongestQueueing, has_started))
    changed_.wait_for(lock, kBlockedAfter, is_finished);
}

// If a write ends inside a page that is not cached, the kernel keeps that page locked until the
// reply, and never shows its bytes. The daemon cannot tell this from a cached page, so the first
// invalidation blocks. It must not block for each retry as well, or appending to a file in a full
// store would be very slow.
void CacheInvalidator::invalidate_write(FileRange range) {
  static const auto page_size = static_cast<uint64_t>(::sysconf(_SC_PAGESIZE));
  const uint64_t last_page = (range.end - 1) / page_size * page_size;
  if (range.offset > last_page || range.end != last_page + page_size) {
    const std::lock_guard lock(mutex_);
    EmptyPage& known = empty_pages_[range.inode % empty_pages_.size()];
    if (known.inode.exchange(range.inode) == range.inode && known.offset == last_page)
      range.end = last_page;
    known.offset = last_page;
  }
  if (range.offset < range.end) invalidate(range);
}

void CacheInvalidator::invalidate_later(const FileRange& range) {
  const std::lock_guard lock(mutex_);
  enqueue(range);
}

void CacheInvalidator::note_cached(uint64_t inode) {
  std::atomic<uint64_t>& known = empty_pages_[inode % empty_pages_.size()].inode;
  if (known.load() == inode) known.store(0);
}

bool CacheInvalidator::is_pending(uint64_t inode) {
  const auto is_of_file = [&](const Job& job) { return job.range.inode == inode; };
  const std::lock_guard lock(mutex_);
  return (running_ && is_of_file(*running_)) || std::ranges::any_of(waiting_, is_of_file);
}

uint64_t CacheInvalidator::enqueue(const FileRange& range) {
  if (stopping_) return 0;
  for (Job& job : waiting_) {
    if (job.range.inode != range.inode) continue;
    job.range.offset = std::min(job.range.offset, range.offset);
    job.range.end = std::max(job.range.end, range.end);
    return job.number;
  }
  const auto add = [&]() -> Result<uint64_t> {
    waiting_.push_back({range, queued_ + 1});
    changed_.notify_all();
    return ++queued_;
  };
  return sphere::catching(add).value_or(0);
}

void CacheInvalidator::run(const Notify& notify) {
  pthread_setname_np(pthread_self(), "invalidator");
  for (Lock lock(mutex_);;) {
    changed_.wait(lock, [&] { return stopping_ || !waiting_.empty(); });
    if (stopping_) return;
    const Job job = running_.emplace(waiting_.front());
    waiting_.erase(waiting_.begin());
    changed_.notify_all();
    lock.unlock();
    notify(job.range);
    lock.lock();
    running_.reset();
    finished_ = job.number;
    changed_.notify_all();
  }
}

}  // namespace logstor::mounted
