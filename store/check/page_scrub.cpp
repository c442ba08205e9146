#include "store/check/page_scrub.h"

namespace sphere {
namespace {

// Returns how many pages it has read.
uint64_t scrub_partition(Heap& heap, PartitionId id, const PageScrub& scrub,
                         BlockSet& shared_seen) {
  const GracePeriod::Reader places = heap.objects.guard_reads();
  const Result<ObjectReader::Partition> partition = heap.objects.open(id);
  // Either there is no such partition, or its table page is lost, which has been reported already.
  if (!partition) return 0;
  std::vector<PageId> pages = pages_of(*partition);
  if (const BasicBlock block{partition->entry.block.value()};
      partition->entry.is_tenant() && shared_seen.insert(block)) {
    pages.push_back(tenant_list_page(heap.geometry, block));
  }
  for (const PageId page : pages) {
    if (const Status good = heap.journal.cache().scrub(page); !good) scrub.on_lost(good.error());
  }
  return pages.size();
}

}  // namespace

std::vector<PageId> pages_of(const ObjectReader::Partition& partition) {
  const auto& [entry, layout] = partition;
  std::vector<PageId> pages;
  for (uint64_t at = 0; at < entry.fill.bytes; at += kPagePayload) {
    pages.push_back(layout.object_space(at).page);
  }
  for (uint32_t index = 0; index < entry.fill.entries; index += kEntriesPerPage) {
    pages.push_back(layout.entry(index).page);
  }
  return pages;
}

Status scrub_pages(Heap& heap, const PageScrub& scrub) {
  std::vector<PageId> pages = heap.partitions.own_pages();
  for (const BasicBlock group : heap.blocks.groups()) {
    pages.push_back(bitmap_page(heap.geometry, group));
  }
  BlockSet shared_seen;
  for (const PageId page : pages) {
    if (const Status good = heap.journal.cache().scrub(page); !good) scrub.on_lost(good.error());
    TRY(scrub.on_read(2 * kSectorSize));
    const PartitionId first{page.owner};
    if (page.type != PageType::kPartitionTable || !holds_objects(regime_of(first))) continue;
    for (uint32_t slot = 0; slot < kPartitionsPerPage; ++slot) {
      const uint64_t read =
          scrub_partition(heap, PartitionId{raw(first) + slot}, scrub, shared_seen);
      TRY(scrub.on_read(read * 2 * kSectorSize));
    }
  }
  return {};
}

}  // namespace sphere
