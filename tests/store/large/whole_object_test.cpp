#include "store/large/whole_object.h"

#include "store/large/chunk_tree.h"
#include "tests/store/api/api_rig.h"

namespace sphere::api {
namespace {

using LargeObject = ApiTest;

TEST_F(LargeObject, EverySizeAroundALimitReadsBack) {
  for (const uint64_t size : {uint64_t{0}, uint64_t{1}, uint64_t{kMaxObjectSize},
                              uint64_t{kMaxObjectSize} + 1, 2 * kChunkSize, 2 * kChunkSize + 1}) {
    EXPECT_EQ(contents_of(make(Layout::scalar(size))), std::string(size, '\0'));
    set_root(make(Layout::scalar(size), pattern(size, size)));
    crash_and_recover();
    MUST(store->collect());
    EXPECT_EQ(contents_of(root()), pattern(size, size));
  }
}

TEST_F(LargeObject, WritesAcrossChunksInATreeOfTwoLevels) {
  constexpr uint64_t kOneLevel = kChunkFanout * kChunkSize;
  std::string expected(kOneLevel + 10'000, '\0');
  set_root(make(Layout::scalar(expected.size())));
  for (const uint64_t offset : {uint64_t{0}, kChunkSize - 1, kOneLevel - 3, kOneLevel + 1000}) {
    History history = MUST(store->begin());
    MUST(history.write(root(), offset, as_bytes(pattern(offset, 9000))));
    MUST(history.commit());
    expected.replace(offset, 9000, pattern(offset, 9000));
  }
  crash_and_recover();
  EXPECT_TRUE(contents_of(root()) == expected);
  set_root({});
  collect_partitions();
  EXPECT_EQ(check(), 0);
}

TEST_F(LargeObject, RefusesARangePastItsEnd) {
  std::string out(2, '?');
  for (const uint64_t size : {uint64_t{100}, uint64_t{10'000}}) {
    const Object object = make(Layout::napier(1, size));
    for (const uint64_t offset : {size - 1, size + 8, UINT64_MAX}) {
      EXPECT_TRUE(fails(object.read(offset, as_mutable_bytes(out)), Fault::kInvalid));
      EXPECT_TRUE(fails(object.follow(offset), Fault::kInvalid));
      EXPECT_TRUE(
          fails(MUST(store->begin()).write(object, offset, as_bytes(out)), Fault::kInvalid));
    }
  }
}

TEST_F(LargeObject, RefusesAWriteToPartOfAReferenceAndUndoesTheChunksBefore) {
  const Type type("Sparse", 1, 10'000, {kChunkSize});
  const Object object = make(Layout::instance(type));
  EXPECT_TRUE(fails(MUST(store->begin()).write(object, kChunkSize - 4, as_bytes("eight...")),
                    Fault::kInvalid));
  EXPECT_EQ(contents_of(object), std::string(10'000, '\0'));
}

TEST_F(LargeObject, OneWhoseHistoryAbortedHasNoContentsAndLeavesNothing) {
  {
    History history = MUST(store->begin());
    const Object object = MUST(history.allocate(Layout::scalar(50'000)));
    history.abort();
    collect_partitions();
    std::string out(1, '?');
    EXPECT_TRUE(fails(object.read(0, as_mutable_bytes(out)), Fault::kNotFound, "aborted"));
    EXPECT_EQ(check(), 1);
  }
  collect_partitions();
  EXPECT_EQ(check(), 0);
}

TEST_F(LargeObject, OneThatDoesNotFitFailsAndGivesItsSpaceBack) {
  EXPECT_FALSE(MUST(store->begin()).allocate(Layout::scalar(kMaxLargeObjectSize)));
  MUST(store->collect());
  EXPECT_EQ(check(), 0);
  EXPECT_EQ(contents_of(make(Layout::scalar(kMiB))), std::string(kMiB, '\0'));
}

TEST(LargeObjectCosts, AScalarStaysWithinItsSpaceAndItsLog) {
  for (const uint64_t size : {uint64_t{1}, uint64_t{kMaxObjectSize} + 1, uint64_t{200'000}}) {
    test::StoreRig rig;
    const uint64_t budget = scalar_log_cost(rig.store->log_costs(), size);
    sphere::History history = MUST(rig.store->begin(budget));
    MUST(history.reservation().grow(scalar_space(size), AllocationPriority::kData));
    MUST(rig.store->heap().partitions.keep_standby());
    rig.fill_host();
    const Lsn before = rig.store->journal().log().end();
    MUST(create_object(history, Layout::scalar(size), as_bytes(pattern(1, size))));
    EXPECT_LE(raw(rig.store->journal().log().end()) - raw(before), budget);
  }
}

}  // namespace
}  // namespace sphere::api
