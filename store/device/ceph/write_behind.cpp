#include "store/device/ceph/write_behind.h"

#include <algorithm>
#include <condition_variable>
#include <list>
#include <mutex>
#include <vector>

namespace sphere {
namespace {

// Ceph frees no space for a smaller discard.
constexpr uint64_t kLeastRemoteDiscard = 64 * kKiB;

class WriteBehind final : public Device {
 public:
  explicit WriteBehind(std::unique_ptr<RemoteImage> image) : image_(std::move(image)) {}
  // Waits for the requests in flight. A run that was never sent is lost, as in a crash.
  ~WriteBehind() override {
    Lock lock(mutex_);
    changed_.wait(lock, [&] { return in_flight_ == 0; });
  }
  WriteBehind(const WriteBehind&) = delete;
  WriteBehind& operator=(const WriteBehind&) = delete;

  const std::string& name() const override { return image_->name(); }
  std::string identity() const override { return image_->identity(); }
  DeviceKind kind() const override { return DeviceKind::kRemoteImage; }
  Result<uint64_t> size() const override { return image_->size(); }
  Status lock(Takeover takeover) override { return image_->lock(takeover); }

  Status read(uint64_t offset, MutableBytes out) override {
    if (out.empty()) return {};
    Lock lock(mutex_);
    const auto holder = std::ranges::find_if(runs_, [&](const Run& run) {
      return run.offset <= offset && offset + out.size() <= run.offset + run.data.size();
    });
    if (holder != runs_.end()) {
      copy_bytes(Bytes(holder->data).subspan(offset - holder->offset, out.size()), out);
      return {};
    }
    TRY(wait_for(lock, offset, out.size()));
    lock.unlock();
    return image_->read(offset, out);
  }

  Status write(uint64_t offset, Bytes data) override {
    TRY(grow_to(offset + data.size()));
    Lock lock(mutex_);
    while (!data.empty()) {
      // A run ends at a multiple of kLargestRemoteWrite, and so stays within one Ceph object.
      const Bytes part =
          data.first(std::min(data.size(), kLargestRemoteWrite - offset % kLargestRemoteWrite));
      TRY(wait_until_writable(lock, offset, part.size()));
      if (open_ == runs_.end()) open_ = runs_.insert(runs_.end(), Run{++last_number_, offset});
      open_->data.insert(open_->data.end(), part.begin(), part.end());
      open_->length += part.size();
      offset += part.size();
      data = data.subspan(part.size());
      if (offset % kLargestRemoteWrite == 0) send_open(lock);
    }
    return {};
  }

  Status write_durably(uint64_t offset, Bytes data) override {
    TRY(write(offset, data));
    return flush();
  }

  Status flush() override {
    Lock lock(mutex_);
    const uint64_t last = last_number_;
    send_open(lock);
    changed_.wait(lock, [&] { return !outcome_ || runs_.empty() || runs_.front().number > last; });
    TRY(outcome_);
    lock.unlock();
    return image_->flush();
  }

  Status resize(uint64_t size) override {
    const std::lock_guard lock(size_mutex_);
    TRY(flush());
    known_size_ = 0;
    return image_->resize(size);
  }

  Status allocate(uint64_t /*offset*/, uint64_t /*length*/) override { return {}; }

  void release(uint64_t offset, uint64_t length) override {
    if (length < kLeastRemoteDiscard) return;
    Lock lock(mutex_);
    while (outcome_ && (is_crowded() || overlaps(offset, length))) wait_for_change(lock);
    if (outcome_) send(lock, runs_.insert(runs_.end(), Run{++last_number_, offset, length}));
  }

 private:
  using Lock = std::unique_lock<std::mutex>;

  // One request: a write, or a discard if `data` is empty. No two runs overlap, so the order in
  // which they complete does not matter.
  struct Run {
    uint64_t number;
    uint64_t offset;
    uint64_t length = 0;
    std::vector<std::byte> data{};

    bool overlaps(uint64_t start, uint64_t count) const {
      return start < offset + length && offset < start + count;
    }
  };
  using Runs = std::list<Run>;

  // Grows the image to `end`, as a file grows when it is written past its end.
  Status grow_to(uint64_t end) {
    const std::lock_guard lock(size_mutex_);
    if (end > known_size_) known_size_ = TRY(image_->size());
    if (end <= known_size_) return {};
    TRY(image_->resize(end));
    known_size_ = end;
    return {};
  }

  bool is_crowded() const {
    return in_flight_ >= kMostRequestsInFlight || bytes_in_flight_ >= kMostBytesInFlight;
  }
  bool overlaps(uint64_t offset, uint64_t length) const {
    return std::ranges::any_of(runs_, [&](const Run& run) { return run.overlaps(offset, length); });
  }

  // Waits until the range overlaps no run and another request may be sent. On return, either the
  // range continues the open run, or there is no open run.
  Status wait_until_writable(Lock& lock, uint64_t offset, uint64_t length) {
    for (;;) {
      TRY(outcome_);
      if (open_ != runs_.end() && open_->offset + open_->length != offset) {
        send_open(lock);
      } else if (is_crowded() || overlaps(offset, length)) {
        changed_.wait(lock);
      } else {
        return {};
      }
    }
  }

  // Waits until all earlier writes that overlap the range have reached the image.
  Status wait_for(Lock& lock, uint64_t offset, uint64_t length) {
    const uint64_t last = last_number_;
    const auto is_awaited = [&](const Run& run) {
      return run.number <= last && !run.data.empty() && run.overlaps(offset, length);
    };
    while (std::ranges::any_of(runs_, is_awaited)) {
      TRY(outcome_);
      wait_for_change(lock);
    }
    return {};
  }

  void wait_for_change(Lock& lock) { open_ != runs_.end() ? send_open(lock) : changed_.wait(lock); }

  // These two release `lock` while they submit the request.
  void send_open(Lock& lock) {
    if (open_ != runs_.end()) send(lock, std::exchange(open_, runs_.end()));
  }
  void send(Lock& lock, Runs::iterator run) {
    ++in_flight_;
    bytes_in_flight_ += run->data.size();
    lock.unlock();
    const auto done = [this, run](const Status& status) { finish(run, status); };
    run->data.empty() ? image_->start_discard(run->offset, run->length, done)
                      : image_->start_write(run->offset, run->data, done);
    lock.lock();
  }

  void finish(Runs::iterator run, const Status& status) {
    const std::lock_guard lock(mutex_);
    --in_flight_;
    bytes_in_flight_ -= run->data.size();
    if (status || run->data.empty()) {
      runs_.erase(run);
    } else if (outcome_) {
      // The failed run stays in `runs_`, so that reads still see its data. The fault is always kIo,
      // never kNoSpace, because freeing space would not get the lost write retried.
      outcome_ = fail(Fault::kIo, "{}", status.error().message);
    }
    changed_.notify_all();
  }

  const std::unique_ptr<RemoteImage> image_;

  std::mutex size_mutex_;  // Taken before `mutex_`.
  uint64_t known_size_ = 0;

  std::mutex mutex_;
  std::condition_variable changed_;
  Runs runs_;                          // In order of `number`.
  Runs::iterator open_ = runs_.end();  // The run that is still being filled, if any.
  uint64_t last_number_ = 0;
  size_t in_flight_ = 0;
  uint64_t bytes_in_flight_ = 0;
  Status outcome_;  // The first failure of a write. It is never cleared.
};

}  // namespace

std::unique_ptr<Device> write_behind(std::unique_ptr<RemoteImage> image) {
  return std::make_unique<WriteBehind>(std::move(image));
}

}  // namespace sphere
