// The buffer pool: a cache of metadata pages, with a fixed capacity. A dirty page may be written
// before its history (transaction) commits ("steal"), and need not be written when it commits
// ("no-force"). The log records of a page are always made durable before the page is written.
//
// Thread-safe. A thread may hold at most one Latch, and must call nothing else in the cache while
// it does. Any call that misses the cache may have to write dirty pages to free a frame (the memory
// for one page), and fails if that write-back fails.
//
// Each page is stored twice on the disk. Reading a page fails with kDamaged, or the device's error,
// if neither copy is valid. It also fails with kDamaged if the page is newer than the log, or if
// its type or owner (the partition that it belongs to) differs from the PageId. A failed read does
// not stop the store. If just one copy is bad, the page is marked dirty so that the next write-back
// heals it. A failed write-back stops the store (turns it read-only until the next open). After
// that, read() still works, because it bypasses the cache if no frame is free. If latch() or
// latch_new() finds no free frame then, it fails with kIo.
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
    std::atomic<unsigned> pins = 0;  // A pinned frame is never evicted.
    std::atomic<bool> dirty = false;

    // Guards the fields below. A thread that holds `mutex_` may take the latch only if `pins` is
    // zero, because the latch of a pinned frame may be held during I/O.
    std::mutex latch;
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
  // A frame that is latched but not pinned. It may only be read: eviction picks an unpinned clean
  // frame without taking its latch, and would lose a change.
  using Hit = std::unique_ptr<Frame, Unlatch>;

 public:
  // Exclusive access to one page, which stays in the cache until the Latch is destroyed.
  class Latch {
   public:
    const Page& page() const { return frame_->page; }
    // Marks the page dirty, and returns it for modification. Call it before logging the change.
    // Otherwise a checkpoint could move the start of redo past the record without writing the page.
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
    uint64_t steals;        // Write-backs that were forced because no clean frame was free.
    uint64_t healed;        // Pages found with one copy damaged or out of date.
    uint64_t ahead_of_log;  // Pages refused because the log has lost their records.
  };

  // `size` is the capacity in bytes.
  PageCache(DuplicatedPages& pages, LogWriter& log, Health& health, uint64_t size, bool huge_pages);

  // Copies bytes from a page's payload, reading the page from the disk if it is not cached. The
  // range must lie within the payload.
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

  // Latches a page, reading it from the disk if it is not cached. Waits for any other holder.
  Result<Latch> latch(PageId id);
  // Latches a page that is about to be formatted. The page is reset to empty, and is not read. It
  // becomes dirty only when the caller calls Latch::change().
  Result<Latch> latch_new(PageId id);

  // Verifies both copies of a page on the disk, even if the page is cached, and marks the page
  // dirty if either is bad, so that the next write-back heals it. A page that is already dirty is
  // skipped. Two bad copies fail with kDamaged or the device's error, unless the page is cached.
  // The other failures of a read, described at the top, apply too.
  Status scrub(PageId id);

  // Writes and flushes all dirty pages, which makes durable every change that was logged before the
  // call. A failure stops the store. Fails with kIo if the store has already stopped.
  Status write_back();
  // Drops all pages of a basic block (the unit of allocation) from the cache, without writing the
  // dirty ones. No thread may be using those pages.
  void forget(BasicBlock block);

  // In pages.
  size_t capacity() const { return capacity_; }
  // A cache miss forces a write-back (a steal) only once at least this many pages are dirty.
  size_t min_pages_per_steal() const { return capacity_ * 3 / 4; }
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
  // Returns null if the cache is at its capacity, or there is no memory for more.
  Frame* add_frame();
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
  // The frame in which each sector was last found, indexed by the sector's low bits, so that most
  // reads need only the frame's latch and not `mutex_`. A hint may be wrong.
  std::vector<std::atomic<Frame*>> hints_;

  StripedCounter hits_;
  std::atomic<size_t> dirty_pages_ = 0;
  std::atomic<uint64_t> reads_ = 0, writes_ = 0, steals_ = 0, healed_ = 0, ahead_of_log_ = 0;
};

}  // namespace sphere
