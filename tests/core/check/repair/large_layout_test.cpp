// Tables of several pages and blocks, over two segments that keep what was in a freed block.
#include "tests/core/check/repair/repair_rig.h"

namespace logstor::test {
namespace {

sphere::StoreOptions two_segments(uint64_t block_size) {
  sphere::StoreOptions options = small_options(16 * kMiB);
  options.segments.push_back({sphere::SegmentId{3}, "second", 96 * kMiB});
  options.basic_block_size = block_size;
  options.log_size = 8 * kMiB;
  return options;
}

class LargeLayout : public testing::TestWithParam<uint64_t>, public RepairRig {
 public:
  LargeLayout() : RepairRig(1, two_segments(GetParam())) {
    host.observe([](const SimulatedDisk::Request& request) {
      return request.call == SimulatedDisk::Call::kRelease ? fail(Fault::kUnsupported, "no holes")
                                                           : Status();
    });
    fill_sample();
    const std::string filler = pattern(1, kMiB);
    for (uint64_t i = 0; i < 66; ++i) write(kTiB / 2 + i * kMiB, filler);
    ScratchDirectory source;
    for (uint64_t i = 0; i < 600; ++i) source.put(std::to_string(i), pattern(i, 1 + i % 50));
    source.put("large", pattern(1, 100'000));
    MUST(import_tree(*runtime, source.path, "imported", {}));
    for (uint64_t i = 0; i < 300; ++i) put(fmt::format("two/{}", i), pattern(i, 12'000));
    for (uint64_t i = 0; i < 600; i += 7) unlink(fmt::format("imported/{}", i));
    for (uint64_t i = 0; i < 300; i += 9) unlink(fmt::format("two/{}", i));
    settle();
  }
};

TEST_P(LargeLayout, EachPageOfItIsRebuiltWithoutLoss) {
  const Contents before = contents();
  const std::vector<sphere::PageId> all = store().heap().partitions.own_pages();
  close();
  for (const sphere::PageId page : all) {
    SCOPED_TRACE(fmt::format("sector {:#x} of type {}", raw(page.sector), raw(page.type)));
    for (const Sector copy : {page.sector, second_copy_of(page)}) {
      host.flip_bit(raw(segment_of(copy)) == 0 ? "segment" : "second", index_of(copy) * kBlockSize);
    }
    const FsckReport report = fsck(FsckMode::kPreen);
    EXPECT_TRUE(report.rebuilt);
    ASSERT_THAT(report.check.findings.messages(), testing::IsEmpty());
  }
  open();
  EXPECT_TRUE(contents() == before);
}

INSTANTIATE_TEST_SUITE_P(WithBlocksOf, LargeLayout, testing::Values(64 * kKiB, kMiB));

}  // namespace
}  // namespace logstor::test
