// Scrubs the store's metadata: reads and verifies both on-disk copies of every page, while the
// store is in use. The next checkpoint rewrites a bad copy, provided that the other copy is good or
// the page is in the cache.
#pragma once

#include "store/object/heap.h"

namespace sphere {

// The callbacks of a scrub. Both must be set.
struct PageScrub {
  // Called with the number of bytes just read, and no lock held. It may sleep to throttle the
  // scrub, or return a failure to stop it.
  std::function<Status(uint64_t bytes)> on_read;
  // Called for each page that has no good copy, after which the scrub continues. It may run under
  // ObjectReader::guard_reads(), which the collector waits for, so it must not wait for the
  // collector.
  std::function<void(const Error&)> on_lost;
};

// Thread-safe. The caller must not be inside a history (transaction). Fails only if `on_read` does.
Status scrub_pages(Heap& heap, const PageScrub& scrub);

// Returns the pages that hold the partition's objects and its indirectory (table of objects).
std::vector<PageId> pages_of(const ObjectReader::Partition& partition);

}  // namespace sphere
