// Scrubs the store's metadata: reads and verifies both on-disk copies of every page, while the
// store is in use. If a page has a bad copy, but its other copy is good or the page is in the
// cache, the next checkpoint rewrites it.
#pragma once

#include "store/object/heap.h"

namespace sphere {

struct PageScrub {
  // Called with the number of bytes just read, and no lock held. It may sleep to throttle the
  // scrub, or return a failure to stop it.
  std::function<Status(uint64_t bytes)> on_read;
  // Called for each page that has no good copy. The scrub then continues.
  std::function<void(const Error&)> on_lost;
};

// Thread-safe. The caller must not be inside a history (transaction). Fails only if `on_read` does.
Status scrub_pages(Heap& heap, const PageScrub& scrub);

// Returns the pages of object space and of the indirectory that the partition uses.
std::vector<PageId> pages_of(const ObjectReader::Partition& partition);

}  // namespace sphere
