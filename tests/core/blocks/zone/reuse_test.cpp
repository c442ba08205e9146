// Space that has been freed, and is used again.
#include "tests/support/engine_rig.h"

namespace logstor::test {
namespace {

TEST(Reuse, RedoDoesNotWriteOldPagesOverABlockThatWasFreedSinceTheCheckpoint) {
  sphere::test::StoreRig rig;
  const sphere::PartitionId partition = partition_of(rig.plant(1, 8).front());
  sphere::Heap& heap = rig.store->heap();
  // As the collector does when it has to give up a copy.
  const BasicBlock block = MUST(heap.blocks.claim(AllocationPriority::kInternal));
  {
    History history = MUST(rig.store->begin());
    const sphere::PartitionLayout layout(heap.geometry, partition, block);
    MUST(history.log().format(layout.object_space(0).page));
  }
  heap.free_blocks({&block, 1});
  ASSERT_EQ(MUST(heap.blocks.claim(AllocationPriority::kData)), block);

  const Sector start = heap.geometry.start_of(block);
  const std::string data = pattern(1, sphere::kMinBasicBlockSize);
  MUST(rig.store->zones().write(start, as_bytes(data)));
  MUST(rig.store->zones().flush());
  {
    History history = MUST(rig.store->begin());
    MUST(rig.store->zones().create(history, block));
    MUST(history.commit());
  }
  rig.crash_and_recover();
  std::string found(data.size(), '?');
  MUST(rig.store->zones().read(start, as_mutable_bytes(found)));
  EXPECT_TRUE(found == data);
}

TEST(Reuse, AZoneWithHolesTakesItsSpaceFromTheHostAgainWhenItIsRefilled) {
  EngineRig rig(small_options(4 * kMiB));
  const uint64_t filled = rig.fill(kBlockSize);
  for (uint64_t block = 0; block < filled; block += 2) rig.discard(block * kBlockSize, kBlockSize);
  rig.settle();
  rig.runtime->zones().allocator().close_open_zones();
  const uint64_t trimmed = rig.host_usage();
  ASSERT_FALSE(MUST(rig.runtime->zones().allocator().take(1, AllocationPriority::kData))
                   .front()
                   .in_new_zone);
  EXPECT_GE(rig.host_usage(), trimmed + 8 * kBlockSize);
}

}  // namespace
}  // namespace logstor::test
