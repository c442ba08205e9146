#include "store/segment/store_files.h"

#include "tests/support/store_rig.h"

namespace sphere::test {
namespace {

StoreOptions three_segments(const std::string& prefix = "") {
  StoreOptions options = small_options();
  options.log_path = prefix + "log";
  options.segments = {{SegmentId{0}, prefix + "zero", 2 * kMiB},
                      {SegmentId{1}, prefix + "one", 2 * kMiB},
                      {SegmentId{2}, prefix + "two", 2 * kMiB}};
  return options;
}

class StoreFilesTest : public testing::Test, public StoreRig {
 public:
  StoreFilesTest() : StoreRig(1, three_segments()), object(plant(1, 8).front()) {
    put(object, "precious");
    close();
  }

  void expect_refusal(Fault fault, std::string_view message) {
    const uint64_t before = disk.changes();
    EXPECT_TRUE(fails(Store::open(disk, options), fault, message));
    EXPECT_EQ(disk.changes(), before) << "a refused store was written to";
  }

  void expect_intact() {
    open();
    EXPECT_EQ(get(object, 8), "precious");
    check();
  }

  std::unique_ptr<Device> device(const std::string& path, Access access = Access::kWrite) {
    return MUST(disk.open(path, access, Caching::kCached));
  }

  void change_root(const std::function<void(RootBlock&)>& change) {
    const auto zero = device("zero");
    RootSlots roots = MUST(RootSlots::read(*zero, MUST(read_label(*zero))->fingerprint));
    RootBlock root = roots.current();
    change(root);
    MUST(roots.publish(root));
  }

  Pid object;
};

class EachFile : public StoreFilesTest, public testing::WithParamInterface<std::string> {};
INSTANTIATE_TEST_SUITE_P(Store, EachFile, testing::Values("log", "zero", "one"),
                         [](const auto& each) { return each.param; });

TEST_P(EachFile, IsRefusedByNameWhenMissing) {
  disk.remove(GetParam());
  expect_refusal(Fault::kNotFound, GetParam() + ": ");
}

TEST_P(EachFile, IsRefusedByNameWhenFromAnotherStore) {
  MUST(Store::create(disk, three_segments("other-")));
  disk.copy("other-" + GetParam(), GetParam());
  expect_refusal(Fault::kInvalid, "another store");
  expect_refusal(Fault::kInvalid, GetParam());
}

TEST_P(EachFile, IsRefusedByNameWhenItIsSomethingElse) {
  MUST(device(GetParam())->write(0, as_bytes(pattern(1, 16 * kSectorSize))));
  expect_refusal(Fault::kInvalid, GetParam() + ": should be");
}

TEST_P(EachFile, IsRefusedByNameWhenShort) {
  MUST(device(GetParam())->resize(kMiB));
  expect_refusal(Fault::kDamaged, GetParam() + ": is cut short");
}

TEST_P(EachFile, IsRefusedByNameWhenUnreadable) {
  disk.observe([&](const SimulatedDisk::Request& request) -> Status {
    return request.path == GetParam() ? fail_errno(EIO, request.path, "read") : Status();
  });
  expect_refusal(Fault::kIo, GetParam() + ": ");
}

TEST_P(EachFile, IsRefusedByNameWhenAnOlderCopy) {
  disk.copy(GetParam(), "backup");
  open();
  close();
  disk.copy("backup", GetParam());
  expect_refusal(Fault::kInvalid, GetParam() + ": is an older copy");
}

TEST_P(EachFile, SurvivesTheLossOfEitherLabel) {
  for (const uint64_t sector : {kLabelSector, kSecondLabelSector}) {
    disk.flip_bit(GetParam(), sector * kSectorSize + 9);
    expect_intact();
    close();
  }
}

TEST_F(StoreFilesTest, RefusesSwappedSegments) {
  std::swap(options.segments[1].path, options.segments[2].path);
  expect_refusal(Fault::kInvalid, "two: should be segment 1 but is segment 2");
}

TEST_F(StoreFilesTest, RefusesALogSwappedWithASegment) {
  std::swap(options.log_path, options.segments[1].path);
  expect_refusal(Fault::kInvalid, "one: should be the log but is segment 1");
}

TEST_F(StoreFilesTest, RefusesAFileOrAnIdNamedTwice) {
  options.segments[2].path = "one";
  expect_refusal(Fault::kInvalid, "one and one: are the same file");
  options.segments[2] = {SegmentId{1}, "two"};
  expect_refusal(Fault::kInvalid, "one and two: both have segment id 1");
}

TEST_F(StoreFilesTest, RefusesACopyOfASegmentAsANewOne) {
  disk.copy("one", "copy");
  options.segments.push_back({SegmentId{3}, "copy", 2 * kMiB});
  expect_refusal(Fault::kExists, "copy: is already segment 1");
}

TEST_F(StoreFilesTest, RefusesAFileWithDataAsANewSegment) {
  MUST(device("photo", Access::kCreate)->write(0, as_bytes(pattern(1, kSectorSize))));
  options.segments.push_back({SegmentId{3}, "photo", 2 * kMiB});
  expect_refusal(Fault::kExists, "photo: holds data");
}

TEST_F(StoreFilesTest, RefusesToLeaveOutOrShrinkASegment) {
  options.segments[1].max_size = kMiB;
  expect_refusal(Fault::kInvalid, "one: a segment cannot shrink");
  options.segments.pop_back();
  expect_refusal(Fault::kInvalid, "has a segment 2 that is not listed");
}

TEST_F(StoreFilesTest, RefusesAnUnknownVersionByNumber) {
  Label label = MUST(read_label(*device("zero"))).value();
  label.version = 99;
  MUST(write_label(*device("zero"), label));
  expect_refusal(Fault::kUnsupported, "zero: has format version 99");
}

TEST_F(StoreFilesTest, IgnoresAnOptionalFeatureAndRefusesARequiredOneByName) {
  change_root([](RootBlock& root) { root.optional_features = 1; });
  expect_intact();
  close();
  change_root([](RootBlock& root) {
    root.required_features = 8;
    root.feature_names[3] = {"compression"};
  });
  expect_refusal(Fault::kUnsupported, "\"compression\"");
}

TEST_F(StoreFilesTest, HasOneHolderAtATime) {
  open();
  expect_refusal(Fault::kBusy, "in use");
  options.read_only = true;
  expect_refusal(Fault::kBusy, "in use");
}

TEST_F(StoreFilesTest, OpensFromEitherRootBlock) {
  for (const uint64_t slot : {0U, 1U}) {
    disk.flip_bit("zero", (kFirstRootSector + slot) * kSectorSize + 30);
    expect_intact();
    cut_power();
  }
}

TEST_F(StoreFilesTest, CreationNeverOverwritesAStore) {
  const uint64_t before = disk.changes();
  EXPECT_TRUE(fails(Store::create(disk, options), Fault::kExists, "log: "));
  options.log_path = "new-log";
  EXPECT_TRUE(fails(Store::create(disk, options), Fault::kExists, "zero: "));
  EXPECT_EQ(disk.changes(), before);
}

TEST_F(StoreFilesTest, AFailedCreationLeavesNoFiles) {
  const auto refuse = [](Store& /*store*/) -> Status { return fail(Fault::kInvalid, "no"); };
  EXPECT_TRUE(fails(Store::create(disk, three_segments("new-"), refuse), Fault::kInvalid));
  EXPECT_TRUE(fails(disk.open("new-zero", Access::kRead, Caching::kCached), Fault::kNotFound));
  EXPECT_TRUE(Store::create(disk, three_segments("new-")));
}

TEST_F(StoreFilesTest, FilesMayBeMoved) {
  disk.copy("one", "elsewhere");
  disk.remove("one");
  options.segments[1].path = "elsewhere";
  expect_intact();
}

TEST_F(StoreFilesTest, GrowsThroughItsOptionsWhereverThePowerIsCut) {
  const std::vector<std::string> paths{"log", "zero", "one", "two"};
  for (const std::string& path : paths) disk.copy(path, "saved-" + path);
  constexpr uint64_t kTwoGroups = (kBlocksPerGroup + 100) * kMinBasicBlockSize;
  options.segments[1].max_size = kTwoGroups;
  options.segments.push_back({SegmentId{9}, "nine", 4 * kMiB});
  options.log_size = 5 * kMiB;
  bool finished = false;
  for (uint64_t round = 0; !finished; ++round) {
    for (const std::string& path : paths) disk.copy("saved-" + path, path);
    disk.remove("nine");
    disk.halt_after(round / 10);
    finished = Store::open(disk, options).has_value();
    disk.cut_power();
    expect_intact();
    ASSERT_EQ(store->heap().blocks.total() * kMinBasicBlockSize, kTwoGroups + 8 * kMiB);
    close();
  }
  open();
  EXPECT_EQ(store->journal().log().ring().blocks, 5 * kMiB / kSectorSize - kLogRingSector);
}

TEST(StoreFiles, ABackupDoesNotTakeALaterSegmentOfItsStoreForANewOne) {
  StoreRig rig;
  rig.close();
  rig.disk.copy("log", "backup log");
  rig.disk.copy("segment", "backup segment");

  rig.options.segments.push_back({SegmentId{1}, "second", 8 * kMiB});
  rig.open();
  BasicBlock zone{};
  while (segment_of(zone) != SegmentId{1})
    zone = MUST(rig.store->zones().claim(AllocationPriority::kData));
  {
    History history = MUST(rig.store->begin());
    MUST(rig.store->zones().create(history, zone));
    MUST(history.commit());
  }
  rig.close();

  StoreOptions backup = rig.options;
  backup.log_path = "backup log";
  backup.segments[0].path = "backup segment";
  EXPECT_TRUE(fails(Store::open(rig.disk, backup), Fault::kExists, "second"));
  rig.open();
  rig.check();
}

}  // namespace
}  // namespace sphere::test
