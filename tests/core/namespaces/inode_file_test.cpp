#include <future>
#include <nlohmann/json.hpp>

#include "core/blocks/map/forward_map.h"
#include "store/collect/global_collector.h"
#include "tests/support/namespace_rig.h"
#include "tests/support/status.h"

namespace logstor::test {
namespace {

class FileTest : public testing::Test, public NamespaceRig {
 public:
  explicit FileTest(uint64_t capacity = 64 * kMiB) : NamespaceRig(small_options(capacity)) {
    make_directory("ns");
  }

  uint64_t logged() const { return runtime->store().journal().log().counters().bytes; }
};

TEST_F(FileTest, ASmallFileIsAnObjectAndALargeOnePassesByTheLog) {
  put("ns/small", pattern(1, kMaxContentSize));
  flush();
  EXPECT_EQ(live_sectors(), 0);

  const uint64_t before = logged();
  const std::string large = pattern(2, 20 * kMiB + 1);
  put("ns/large", large);
  flush();
  EXPECT_LT(logged() - before, large.size() / 20);
  crash_and_recover();
  EXPECT_TRUE(get("ns/large") == large);
  check();
}

TEST_F(FileTest, WhatWasCutOffNeverComesBack) {
  for (const size_t size : {size_t{9000}, size_t{900'000}}) {
    for (const bool crash : {false, true}) {
      const std::string path = fmt::format("ns/{}-{}", size, crash);
      put(path, pattern(1, size));
      flush();
      MUST(file(path)->resize(5000));
      flush();
      if (crash) crash_and_recover();  // Before anything is trimmed.
      check();
      MUST(file(path)->write(size / 2 + 2000, as_bytes("x")));
      MUST(file(path)->resize(size));
      std::string expected = pattern(1, 5000) + zeros(size - 5000);
      expected[size / 2 + 2000] = 'x';
      EXPECT_TRUE(get(path) == expected) << path;
    }
  }
}

TEST_F(FileTest, AReaderNeverSeesTheZerosThatATruncationLeavesPastTheEnd) {
  close();
  options.store.log_size = 32 * kMiB;  // So that nothing is committed early.
  open();
  const std::string content = pattern(1, 6 * kBlockSize);
  put("ns/file", content);
  flush();
  const std::unique_ptr<InodeFile> opened = file("ns/file");
  MUST(opened->write(0, as_bytes(content).first(1)));  // Now readers look in its active table.
  std::future<Status> cut;
  std::string found(content.size(), '?');
  MUST(runtime->inodes().read([&](const LiveView& view) -> Status {
    const Inode before = TRY(view.inode(opened->id()));
    cut = std::async(std::launch::async, [&] { return opened->resize(content.size() - 100); });
    cut.wait_for(std::chrono::milliseconds(100));
    return view.with_blocks(
        before, [&](const ImageReader& blocks) { return blocks.read(0, as_mutable_bytes(found)); });
  }));
  MUST(cut.get());
  EXPECT_TRUE(found == content);
}

TEST_F(FileTest, HolesAreFoundAndTakeNoSpaceBeforeAndAfterACommit) {
  put("ns/sparse", "head");
  const std::unique_ptr<InodeFile> sparse = file("ns/sparse");
  MUST(sparse->resize(kTiB));
  EXPECT_EQ(MUST(sparse->seek_hole(0)), 4);
  EXPECT_EQ(MUST(sparse->seek_data(4)), std::nullopt);
  MUST(sparse->write(kGiB, as_bytes("middle")));
  for (int round = 0; round < 2; ++round, flush()) {
    EXPECT_EQ(MUST(sparse->seek_data(kBlockSize)), kGiB);
    EXPECT_EQ(MUST(sparse->seek_hole(kGiB)), kGiB + kBlockSize);
    EXPECT_EQ(stat("ns/sparse").stored_bytes, 2 * kBlockSize);
    EXPECT_EQ(read_text(*sparse, 0, 5), std::string("head\0", 5));
  }
  EXPECT_TRUE(fails(sparse->write(kMaxImageSize, as_bytes("x")), Fault::kTooLarge));
}

TEST_F(FileTest, AnUnlinkedFileStaysWholeWhileItIsOpenAndGoesAfterwards) {
  const std::string content = pattern(1, kMiB);
  put("ns/file", content);
  std::unique_ptr<InodeFile> opened = file("ns/file");
  const InodeId id = opened->id();
  unlink("ns/file");
  unlink("ns", Removal::kOfDirectory);
  settle();
  MUST(opened->write(kMiB, as_bytes("more")));
  EXPECT_TRUE(read_text(*opened, 0, 2 * kMiB) == content + "more");
  check();

  opened.reset();
  EXPECT_TRUE(refused(names().open(id), Refusal::kGone));
  settle();
  EXPECT_EQ(check().live_sectors, 0);
}

TEST_F(FileTest, FilesThatWereOpenAndUnlinkedAtACrashAreFreedAfterIt) {
  make_directory("second");
  {
    std::vector<Hold> held;
    for (int i = 0; i < 600; ++i) {
      const std::string path = fmt::format("{}/{}", i % 4 == 0 ? "ns" : "second", i);
      put(path, pattern(1, 20'000));
      held.push_back(MUST(try_unlink(path)));
    }
    flush();
    host.cut_power();
  }
  crash_and_recover();
  EXPECT_EQ(check().live_sectors, 600 * 5);
  settle();
  EXPECT_EQ(check().live_sectors, 0);
}

TEST_F(FileTest, RemovingAFileWhoseMapOutgrowsTheLogWorks) {
  put("ns/scattered", "");
  for (uint64_t i = 0; i < 3000; ++i)
    MUST(file("ns/scattered")->write(i * 64 * kMiB, as_bytes(pattern(i, kBlockSize))));
  unlink("ns/scattered");
  settle();
  EXPECT_EQ(check().live_sectors, 0);
}

TEST_F(FileTest, AFailedFlushIsFinalAndWhatWasWrittenCanStillBeRead) {
  close();
  options.store.log_size = 32 * kMiB;  // So that nothing is committed early.
  open();
  const std::string content = pattern(1, kMiB);
  put("ns/large", content);
  put("ns/small", "text");
  host.observe([](const SimulatedDisk::Request& request) -> Status {
    if (request.call == SimulatedDisk::Call::kFlush) return fail(Fault::kIo, "no flush");
    return {};
  });
  EXPECT_TRUE(fails(names().flush(), Fault::kIo));
  host.observe({});
  EXPECT_TRUE(fails(names().flush(), Fault::kIo));
  EXPECT_TRUE(fails(try_create("ns/new"), Fault::kIo));
  EXPECT_TRUE(get("ns/large") == content);
  EXPECT_EQ(get("ns/small"), "text");
}

TEST_F(FileTest, ACommitThatFailsHalfwayShowsNothingOfItselfAndLosesNothingFlushed) {
  put("ns/old", "text");
  flush();
  put("ns/new", pattern(1, 100'000));  // More than the log's buffer holds.
  host.observe([](const SimulatedDisk::Request& request) -> Status {
    if (request.path == "log") return fail(Fault::kIo, "no log");
    return {};
  });
  EXPECT_TRUE(fails(names().flush(), Fault::kIo));
  host.observe({});
  EXPECT_TRUE(fails(find("ns/old"), Fault::kIo));
  crash_and_recover();
  EXPECT_THAT(list("ns"), testing::ElementsAre("old"));
  EXPECT_EQ(get("ns/old"), "text");
  check();
}

TEST_F(FileTest, ADamagedBlockIsAnErrorAndNeverOtherBytes) {
  put("ns/large", pattern(1, kMiB));
  close();
  open();
  const MapEntry entry = entry_in(*runtime, stat("ns/large").tree.pid(), BlockAddress{3});
  host.flip_bit("segment", index_of(entry.sector()) * kBlockSize + 9);
  std::string out(kMiB, '?');
  EXPECT_TRUE(fails(file("ns/large")->read(0, as_mutable_bytes(out)), Fault::kDamaged));
  EXPECT_THAT(
      inspect().findings.messages(),
      testing::ElementsAre(testing::HasSubstr("objects/ns/large: the block at byte 12288")));
}

class FullStoreTest : public FileTest, public testing::WithParamInterface<size_t> {
 public:
  FullStoreTest() : FileTest(8 * kMiB) {}

  // Returns how many files are whole. One more may be partly written.
  uint64_t fill_with_files() const {
    for (uint64_t count = 0;; ++count) {
      const Status status = try_put(fmt::format("ns/{}", count), pattern(count, GetParam()));
      if (status) continue;
      EXPECT_TRUE(fails(status, Fault::kNoSpace));
      return count;
    }
  }
};

TEST_P(FullStoreTest, LosesNothingAndTakesAsMuchAgainOnceFilesAreRemoved) {
  const uint64_t count = fill_with_files();
  const uint64_t copies = GetParam() <= kMaxContentSize ? 2 : 1;  // Objects are kept twice.
  EXPECT_GT(count * (GetParam() + 200) * copies, 4 * kMiB);
  flush();
  crash_and_recover();
  check();
  for (uint64_t i = 0; i < count; ++i)
    ASSERT_TRUE(get(fmt::format("ns/{}", i)) == pattern(i, GetParam()));

  MUST(file("ns/0")->resize(GetParam() / 2));
  empty("ns");
  EXPECT_GE(fill_with_files(), count * 9 / 10);
  empty("ns");
  EXPECT_GT(fill(kBlockSize) * kBlockSize, 4 * kMiB);
  check();
}

INSTANTIATE_TEST_SUITE_P(Sizes, FullStoreTest, testing::Values(300, 10'000, 100'000));

TEST_F(FileTest, AFailedWriteFailsTheNextFlushOfItsHandle) {
  put("ns/file", "");
  const std::unique_ptr<InodeFile> opened = file("ns/file");
  EXPECT_TRUE(fails(opened->write(0, as_bytes(pattern(1, 70 * kMiB))), Fault::kNoSpace));
  EXPECT_EQ(MUST(report_status(*runtime)).at("state"), "full");
  EXPECT_TRUE(fails(opened->flush(), Fault::kNoSpace));
  EXPECT_TRUE(opened->flush());
}

TEST(NamespaceThreads, ReadersSeeWholeFilesWhileWritersTheDiskAndBothCollectorsRun) {
  sphere::StoreOptions options = small_options(24 * kMiB);
  options.background_threads = true;
  NamespaceRig rig(options);
  rig.make_directory("ns");
  const auto content = [](uint64_t seed) {
    return pattern(seed, 8 + seed * 7919 % 60'000).replace(0, 8, fmt::format("{:08}", seed));
  };
  const auto publish = [&](uint64_t seed) {
    const std::string temporary = fmt::format("ns/new-{}", seed);
    rig.put(temporary, content(seed));
    MUST(rig.try_rename(temporary, "ns/current"));
    if (seed % 7 == 0) MUST(rig.names().flush());
  };
  publish(0);

  std::atomic<bool> done = false;
  const auto until_done = [&](const std::function<void(uint64_t)>& step) {
    return std::async(std::launch::async, [&done, step] {
      for (uint64_t count = 0; !done; ++count, std::this_thread::yield()) step(count);
    });
  };
  std::array others{
      until_done([&](uint64_t /*count*/) {
        const Result<std::unique_ptr<InodeFile>> opened = rig.try_open("ns/current");
        if (refused(opened, Refusal::kGone)) return;
        const std::string found = read_text(*opened.value(), 0, 70'000);
        EXPECT_TRUE(found == content(std::stoull(found.substr(0, 8))));
      }),
      until_done(
          [&](uint64_t count) { rig.write(count % 500 * kBlockSize, pattern(count, kBlockSize)); }),
      until_done([&](uint64_t /*count*/) {
        MUST(sphere::collect_globally(rig.runtime->store().heap(), rig.runtime->store().collector(),
                                      sphere::Collection::kFull));
        std::this_thread::sleep_for(std::chrono::milliseconds(20));
      })};
  const auto write_from = [&](uint64_t first) {
    return std::async(std::launch::async, [&publish, first] {
      for (uint64_t seed = first; seed < 1200; seed += 2) publish(seed);
    });
  };
  std::array writers{write_from(1), write_from(2)};
  for (auto& writer : writers) EXPECT_NO_THROW(writer.get());
  done = true;
  for (auto& other : others) EXPECT_NO_THROW(other.get());
  rig.close();
  rig.options.store.background_threads = false;
  rig.open();
  rig.check();
}

TEST(InodeFileSpace, WritesThatNobodyFlushesLeaveMostOfTheSlackToTheVolume) {
  sphere::StoreOptions options = small_options(256 * kMiB);
  options.log_size = 32 * kMiB;
  options.cache_size = 8 * kMiB;
  const NamespaceRig rig(options);
  rig.make_directory("ns");
  const std::string piece = pattern(1, kMiB);
  rig.put("ns/file", piece);
  for (int turn = 0; turn < 80; ++turn) {
    MUST(rig.file("ns/file")->write(0, as_bytes(piece)));
    ASSERT_LE(rig.runtime->zones().allocator().usage().zone_sectors * kBlockSize, 56 * kMiB);
  }
}

}  // namespace
}  // namespace logstor::test
