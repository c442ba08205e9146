// Reads both copies of every metadata page from the device, while the store is in use. The next
// checkpoint heals each page that still has one good copy, or is in the cache.
#pragma once

#include "store/object/heap.h"

namespace sphere {

struct PageScrub {
  // Hears how many bytes were just read, with no lock held. It may sleep, or fail the scrub.
  std::function<Status(uint64_t bytes)> on_read;
  std::function<void(const Error&)> on_lost;
};

// Thread-safe. The caller must not be inside a history.
Status scrub_pages(Heap& heap, const PageScrub& scrub);

// Those that are in use.
std::vector<PageId> pages_of(const ObjectReader::Partition& partition);

}  // namespace sphere
