// A bounded cache of metadata pages. Changed pages may be written before their history commits
// (steal) and need not be written when it does (no-force); the log always goes first.
//
// Thread-safe. A thread holds at most one Latch, and calls nothing else here while it does.
#pragma once

#include <absl/container/flat_hash_map.h>

#include <deque>
#include <memory>
#include <mutex>
#include <vector>

#include "store/base/huge_pages.h"
#include "store/base/striped_counter.h"
#include "store/log/log_writer.h"
#include "store/page/duplicated_pages.h"

namespace sphere {

class PageCache {
  struct Frame {
    Sector sector{};  // Changes under both the cache's mutex and the latch, and not while pinned.
    std::atomic<bool> referenced = false;
    std::atomic<unsigned> pins = 0;
    std::atomic<bool> dirty = false;

    std::mutex latch;  // Guards the rest. Under the cache's mutex, take it only if unpinned.
    bool loaded = false;
    DuplicatedPages::Copy worse_copy = DuplicatedPages::Copy::kFirst;
    Page page;
  };
  struct Unpin {
    void operator()(Frame* frame) const { frame->pins.fetch_sub(1); }
  };
  using Pin = std::unique_ptr<Frame, Unpin>;
  struct Unlatch {
    void operator()(Frame* frame) const { frame->latch.unlock(); }
  };
  using Hit = std::unique_ptr<Frame, Unlatch>;  // Latched but not pinned, so only for reading.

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
    uint64_t hits;
    uint64_t reads;
    uint64_t writes;
    uint64_t steals;        // Times that every frame was dirty when one was needed.
    uint64_t healed;        // Pages found with one copy damaged or out of date.
    uint64_t ahead_of_log;  // Pages refused because the log has lost their records.
  };

  PageCache(DuplicatedPages& pages, LogWriter& log, Health& health, uint64_t size, bool huge_pages);

  Status read(Place place, MutableBytes out) {
    INVARIANT(place.offset + out.size() <= kPagePayload);
    const Hit hit = find_hinted(place.page);
    if (!hit) return read_pinned(place, out);
    copy_bytes(Bytes(hit->page.payload).subspan(place.offset, out.size()), out);
    return {};
  }
  template <OnDisk T>
  Result<T> read(Place place) {
    T value;
    TRY(read(place, mutable_bytes_of(value)));
    return value;
  }

  Result<Latch> latch(PageId id);
  // For a page that is about to be formatted, and so is not read.
  Result<Latch> latch_new(PageId id);

  // Reads both copies even if the page is cached. The next write-back heals
  // what is wrong. It fails only if no good copy is left, in memory either.
  Status scrub(PageId id);

  // Makes durable every change that was logged before the call. A failure stops the store.
  Status write_back();
  // Drops the pages of a basic block that nobody uses any more, changed or not.
  void forget(BasicBlock block);

  size_t capacity() const { return capacity_; }
  // The fewest pages that a steal writes.
  size_t least_stolen() const { return capacity_ * 3 / 4; }
  size_t dirty_pages() const { return dirty_pages_.load(); }
  Counters counters() const {
    return {hits_.load(), reads_, writes_, steals_, healed_, ahead_of_log_};
  }

 private:
  Hit find_hinted(PageId id);
  Status read_pinned(Place place, MutableBytes out);
  std::atomic<Frame*>& hint_for(Sector sector) { return hints_[raw(sector) & (hints_.size() - 1)]; }
  Result<Pin> pin(Sector sector);
  Status fill(Latch& latched, PageId id);
  void heal(Latch& latched, DuplicatedPages::Copy worse);
  static void reassign(Frame& frame, Sector sector);
  Frame* find_victim();
  Result<std::optional<DuplicatedPages::Copy>> load_page(Sector sector, Page& page);
  Status check_type(const Page& page, PageId id) const;
  Status write_batch(std::span<Frame* const> frames);

  DuplicatedPages& pages_;
  LogWriter& log_;
  Health& health_;
  const size_t capacity_;

  std::mutex write_back_mutex_;  // Taken before `mutex_` and before any latch.
  std::mutex mutex_;
  HugePages huge_pages_;
  std::pmr::monotonic_buffer_resource frame_memory_;
  std::pmr::deque<Frame> frames_{&frame_memory_};
  absl::flat_hash_map<Sector, Frame*> by_sector_;
  size_t clock_hand_ = 0;
  // Where a sector was last found, so that most reads need only the latch. A hint may be wrong.
  std::vector<std::atomic<Frame*>> hints_;

  StripedCounter hits_;
  std::atomic<size_t> dirty_pages_ = 0;
  std::atomic<uint64_t> reads_ = 0, writes_ = 0, steals_ = 0, healed_ = 0, ahead_of_log_ = 0;
};

}  // namespace sphere
