// A bounded cache of metadata pages. Changed pages may be written before their history commits
// (steal) and need not be written when it does (no-force); the log always goes first.
//
// Thread-safe. A thread holds at most one Latch, and calls nothing else here while it does.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <deque>
#include <memory>
#include <mutex>

#include "store/log/log_writer.h"
#include "store/page/twin_pages.h"

namespace sphere {

class PageCache {
  struct Frame {
    Sector sector{};          // Under the cache's mutex, and fixed while pinned.
    bool referenced = false;  // Under the cache's mutex.
    std::atomic<unsigned> pins = 0;
    std::atomic<bool> dirty = false;

    std::mutex latch;  // Guards the rest.
    bool loaded = false;
    TwinPages::Copy worse_copy = TwinPages::Copy::kFirst;
    Page page;
  };
  struct Unpin {
    void operator()(Frame* frame) const { frame->pins.fetch_sub(1); }
  };
  using Pin = std::unique_ptr<Frame, Unpin>;

 public:
  // Exclusive access to one page.
  class Latch {
   public:
    const Page& page() const { return frame_->page; }
    // Call it before logging the change, or a checkpoint could pass the record and miss the page.
    Page& change();

   private:
    friend PageCache;
    Latch(PageCache& cache, Pin frame)
        : cache_(&cache), frame_(std::move(frame)), lock_(frame_->latch) {}

    PageCache* cache_;
    Pin frame_;
    std::unique_lock<std::mutex> lock_;
  };

  struct Counters {
    uint64_t reads;
    uint64_t writes;
    uint64_t steals;  // Times that every frame was dirty when one was needed.
    uint64_t healed;  // Pages found with one copy damaged or out of date.
  };

  PageCache(TwinPages& pages, LogWriter& log, Health& health, uint64_t size);

  Status read(Place place, MutableBytes out);
  template <OnDisk T>
  Result<T> read(Place place) {
    T value;
    TRY(read(place, mutable_bytes_of(value)));
    return value;
  }

  Result<Latch> latch(PageId id);
  // For a page that is about to be formatted, and so is not read.
  Result<Latch> latch_new(PageId id);

  // Makes durable every change that was logged before the call. A failure stops the store.
  Status write_back();
  // Drops the pages of a basic block that nobody uses any more, changed or not.
  void forget(BasicBlock block);

  size_t capacity() const { return capacity_; }
  // The fewest pages that a steal writes.
  size_t least_stolen() const { return capacity_ * 3 / 4; }
  size_t dirty_pages() const { return dirty_pages_.load(); }
  Counters counters() const { return {reads_, writes_, steals_, healed_}; }

 private:
  Result<Pin> pin(Sector sector);
  Frame* find_victim();
  Result<std::optional<TwinPages::Copy>> load_page(Sector sector, Page& page);
  Status check_type(const Page& page, PageId id) const;
  Status write_batch(std::span<Frame* const> frames);

  TwinPages& pages_;
  LogWriter& log_;
  Health& health_;
  const size_t capacity_;

  std::mutex write_back_mutex_;  // Taken before `mutex_` and before any latch.
  std::mutex mutex_;
  std::deque<Frame> frames_;
  absl::flat_hash_map<Sector, Frame*> by_sector_;
  size_t clock_hand_ = 0;

  std::atomic<size_t> dirty_pages_ = 0;
  std::atomic<uint64_t> reads_ = 0, writes_ = 0, steals_ = 0, healed_ = 0;
};

}  // namespace sphere
