#include "store/page/page_cache.h"

#include <algorithm>
#include <bit>
#include <thread>

#include "store/base/memory.h"

namespace sphere {
namespace {

// Each batch costs two flushes, and memory for a copy of its pages.
constexpr size_t kBatchPages = 2048;
constexpr size_t kMaxHints = size_t{1} << 20;
// A cache of this many pages stops growing when memory runs out. A smaller one would have to write
// its pages out so often that the log might not suffice.
constexpr size_t kEnoughFrames = 1024;

}  // namespace

Page& PageCache::Latch::change() {
  if (!frame_->dirty.exchange(true)) cache_->dirty_pages_.fetch_add(1);
  return frame_->page;
}

PageCache::PageCache(DuplicatedPages& pages, LogWriter& log, Health& health, uint64_t size,
                     bool huge_pages)
    : pages_(pages),
      log_(log),
      health_(health),
      capacity_(size / kSectorSize),
      frame_memory_(huge_pages ? &huge_pages_ : std::pmr::new_delete_resource()),
      hints_(std::bit_ceil(std::min(2 * capacity_, kMaxHints))) {}

Status PageCache::read_pinned(Place place, MutableBytes out) {
  const auto copy_from = [&](const Page& page) {
    copy_bytes(Bytes(page.payload).subspan(place.offset, out.size()), out);
  };
  const Result<Latch> latched = latch(place.page);
  if (latched) {
    copy_from(latched->page());
    return {};
  }
  if (health_.check()) return Failure(latched.error());
  // A stopped store cannot write dirty pages to free a frame. But a page that is not cached is up
  // to date on the disk, so read it without caching it.
  Page page;
  TRY(load_page(place.page.sector, page));
  TRY(check_type(page, place.page));
  copy_from(page);
  return {};
}

// Only tries for the latch, because the frame may be busy reading another page from the disk.
PageCache::Hit PageCache::find_hinted(PageId id) {
  Frame* frame = hint_for(id.sector).load(std::memory_order_acquire);
  if (frame == nullptr || !frame->latch.try_lock()) return {};
  Hit hit(frame);
  if (!frame->loaded || frame->sector != id.sector || !id.matches(frame->page.header)) {
    return {};
  }
  frame->referenced.store(true, std::memory_order_relaxed);
  hits_.increment();
  return hit;
}

Result<PageCache::Latch> PageCache::latch(PageId id) {
  Latch latched(*this, TRY(pin(id.sector)));
  TRY(fill(latched, id));
  return latched;
}

Status PageCache::fill(Latch& latched, PageId id) {
  Frame& frame = *latched.frame_;
  if (frame.loaded) {
    hits_.increment();
  } else {
    const std::optional<DuplicatedPages::Copy> worse = TRY(load_page(id.sector, frame.page));
    frame.loaded = true;
    frame.worse_copy = DuplicatedPages::Copy::kFirst;
    if (worse) heal(latched, *worse);
  }
  return check_type(frame.page, id);
}

void PageCache::heal(Latch& latched, DuplicatedPages::Copy worse) {
  latched.frame_->worse_copy = worse;
  latched.change();
  healed_.fetch_add(1);
}

Result<PageCache::Latch> PageCache::latch_new(PageId id) {
  Latch latched(*this, TRY(pin(id.sector)));
  latched.frame_->loaded = true;
  latched.frame_->page = empty_page(id);
  return latched;
}

Status PageCache::scrub(PageId id) {
  Result<Pin> pinned = pin(id.sector);
  // A stopped store may have no frame to spare, which says nothing about the page.
  if (!pinned) return read_pinned({id, 0}, {});
  Pin frame = std::move(*pinned);
  // With write-back excluded, neither copy is being written, and a clean page must equal what is on
  // the disk.
  const std::lock_guard writer(write_back_mutex_);
  Latch latched(*this, std::move(frame));
  if (latched.frame_->loaded && !latched.frame_->dirty.load()) {
    Page found;
    const auto worse = pages_.read(id.sector, found);
    if (!worse || *worse || found.header.lsn != latched.page().header.lsn) {
      heal(latched, worse.value_or(std::nullopt).value_or(DuplicatedPages::Copy::kFirst));
    }
  }
  return fill(latched, id);
}

Status PageCache::write_back() {
  const NoFailScope no_fail;
  const std::lock_guard writer(write_back_mutex_);
  TRY(health_.check());
  // A dirty frame is never evicted, and only this function and forget() clean one.
  std::vector<Frame*> dirty;
  {
    const std::lock_guard lock(mutex_);
    for (Frame& frame : frames_) {
      if (frame.dirty.load()) dirty.push_back(&frame);
    }
  }
  std::ranges::sort(dirty, {}, &Frame::sector);
  for (std::span rest(dirty); !rest.empty();) {
    const size_t count = std::min(rest.size(), kBatchPages);
    TRY(write_batch(rest.first(count)));
    rest = rest.subspan(count);
  }
  return {};
}

Status PageCache::write_batch(std::span<Frame* const> frames) {
  // The pins keep a page from being evicted and reread while its copies are being written.
  std::vector<Pin> pins;
  std::vector<DuplicatedPages::Outgoing> batch;
  batch.reserve(frames.size());
  Lsn newest{};
  for (Frame* frame : frames) {
    {
      const std::lock_guard lock(mutex_);
      frame->pins.fetch_add(1);
      pins.emplace_back(frame);
    }
    const std::lock_guard latched(frame->latch);
    batch.push_back({frame->page, frame->worse_copy});
    newest = std::max(newest, Lsn{frame->page.header.lsn.value()});
    frame->dirty.store(false);
    dirty_pages_.fetch_sub(1);
  }
  Status written = log_.confirm(newest);
  if (written) written = health_.require(pages_.write(batch));
  if (written) {
    writes_.fetch_add(batch.size());
  } else {
    for (Pin& frame : pins) Latch(*this, std::move(frame)).change();
  }
  return written;
}

void PageCache::forget(BasicBlock block) {
  const Geometry& geometry = pages_.segments().geometry();
  const std::lock_guard writer(write_back_mutex_);
  const std::lock_guard lock(mutex_);
  for (uint32_t slot = 0; slot < geometry.pages_per_block(); ++slot) {
    const auto found = by_sector_.extract(geometry.start_of(block) + slot);
    if (!found) continue;
    Frame& frame = *found.mapped();
    INVARIANT(frame.pins.load() == 0);
    if (frame.dirty.exchange(false)) dirty_pages_.fetch_sub(1);
    reassign(frame, {});
    frame.referenced.store(false, std::memory_order_relaxed);
  }
}

Result<PageCache::Pin> PageCache::pin(Sector sector) {
  const NoFailScope no_fail;
  for (;;) {
    std::unique_lock lock(mutex_);
    const auto found = by_sector_.find(sector);
    Frame* frame = found != by_sector_.end() ? found->second : find_victim();
    if (frame == nullptr) {
      const size_t least_to_steal = std::min(min_pages_per_steal(), frames_.size() * 3 / 4);
      lock.unlock();
      if (dirty_pages() >= least_to_steal) {
        steals_.fetch_add(1);
        TRY(write_back());
      } else {
        std::this_thread::sleep_for(std::chrono::microseconds(50));  // Many frames are pinned.
      }
      continue;
    }
    if (found == by_sector_.end()) {
      by_sector_.erase(frame->sector);
      by_sector_.emplace(sector, frame);
      reassign(*frame, sector);
    }
    hint_for(sector).store(frame, std::memory_order_release);
    frame->referenced.store(true, std::memory_order_relaxed);
    frame->pins.fetch_add(1);
    return Pin(frame);
  }
}

void PageCache::reassign(Frame& frame, Sector sector) {
  const std::lock_guard latched(frame.latch);
  frame.sector = sector;
  frame.loaded = false;
}

PageCache::Frame* PageCache::add_frame() {
  if (frames_.size() == capacity_) return nullptr;
  if (frames_.size() < kEnoughFrames) return &frames_.emplace_back();
  try {
    const MayFailScope may_fail(MayFailScope::Reach::kEvenInNoFail);
    return &frames_.emplace_back();
  } catch (const std::bad_alloc&) {
    return nullptr;
  }
}

PageCache::Frame* PageCache::find_victim() {
  if (Frame* added = add_frame()) return added;
  for (size_t step = 0; step < 2 * frames_.size(); ++step) {
    Frame& frame = frames_[clock_hand_++ % frames_.size()];
    // Check `pins` before `dirty`: only a pinned frame can become dirty.
    if (frame.pins.load() != 0 || frame.dirty.load()) continue;
    if (!frame.referenced.exchange(false, std::memory_order_relaxed)) return &frame;
  }
  return nullptr;
}

Result<std::optional<DuplicatedPages::Copy>> PageCache::load_page(Sector sector, Page& page) {
  reads_.fetch_add(1);
  const std::optional<DuplicatedPages::Copy> worse = TRY(pages_.read(sector, page));
  if (page.header.lsn >= raw(log_.end())) {
    ahead_of_log_.fetch_add(1);
    return fail(Fault::kDamaged, "{}: is newer than the log, so the log's end is lost",
                pages_.segments().describe(sector));
  }
  return worse;
}

Status PageCache::check_type(const Page& page, PageId id) const {
  if (id.matches(page.header)) return {};
  return fail(Fault::kDamaged,
              "{}: is a page of type {} and owner {:#x}, where {} and {:#x} were expected",
              pages_.segments().describe(id.sector), page.header.type.value(),
              page.header.owner.value(), raw(id.type), id.owner);
}

}  // namespace sphere
