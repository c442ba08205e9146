// A store whose free space lies in scattered sectors must still take metadata.
#include "core/runtime/zone_packer.h"

#include <future>
#include <thread>

#include "core/maintenance/compact/compact.h"
#include "core/maintenance/monitor/space.h"
#include "tests/support/sample_rig.h"

namespace logstor::test {
namespace {

// Every basic block that data may take is a zone, and half of each zone is free.
struct AgedRig : SampleRig {
  explicit AgedRig(sphere::StoreOptions chosen = small_options())
      : SampleRig(1, std::move(chosen)) {
    blocks = fill(kBlockSize);
    for (uint64_t block = 0; block < blocks; block += 2) discard(block * kBlockSize, kBlockSize);
    settle();
    EXPECT_LE(store().heap().blocks.available(AllocationPriority::kData), 1);
  }

  uint64_t free_bytes() const { return measure_space(*runtime).free_bytes; }
  // Returns the bytes of the files that have fitted.
  uint64_t fill_with_small_files() const {
    make_directory("files");
    uint64_t count = 0;
    while (try_put(fmt::format("files/{}", count), pattern(count, 8000))) ++count;
    return count * 8000;
  }
  void expect_disk(uint64_t from = 1) const {
    for (uint64_t block = from; block < blocks; block += 2) {
      ASSERT_TRUE(read(block * kBlockSize, kBlockSize) == pattern(block, kBlockSize)) << block;
    }
  }

  uint64_t blocks;
};

// Metadata is stored twice, in partitions that are never quite full.
constexpr uint64_t kBytesPerByteOfMetadata = 4;

TEST(ZonePacker, SmallFilesFitInWhatStatusCallsFree) {
  AgedRig rig;
  const uint64_t free = rig.free_bytes();
  ASSERT_GT(free, 3 * kMiB);
  EXPECT_GT(rig.fill_with_small_files(), free / kBytesPerByteOfMetadata);
  EXPECT_LT(rig.free_bytes(), free / 8);
  rig.expect_disk();
  rig.check();
}

TEST(ZonePacker, SnapshotsAndTheirMapsFit) {
  AgedRig rig;
  for (uint64_t round = 0; round < 100; ++round) {
    rig.snapshot();
    rig.write(kGiB + round * kLeafBytes, pattern(round, kBlockSize));
  }
  rig.expect_disk();
  EXPECT_TRUE(rig.read(VersionId{1}, kBlockSize, kBlockSize) == pattern(1, kBlockSize));
  rig.check();
}

TEST(ZonePacker, AnImportFits) {
  AgedRig rig;
  const ScratchDirectory source;
  for (uint64_t i = 0; i < 80; ++i) source.put(std::to_string(i), pattern(i, 8000));
  MUST(import_tree(*rig.runtime, source.path, "imported"));
  EXPECT_TRUE(rig.get("imported/79") == pattern(79, 8000));
  rig.expect_disk();
  rig.check();
}

TEST(ZonePacker, ZonesWithADamagedBlockDoNotKeepOthersFromBeingEmptied) {
  AgedRig rig;
  constexpr uint64_t kSpoiled = 96;  // Six zones, which are made the emptiest.
  MUST(rig.store().zones().drain());
  for (uint64_t block = 1; block < kSpoiled; block += 2) {
    if (block % 16 != 1) rig.discard(block * kBlockSize, kBlockSize);
    if (block % 16 == 1) rig.spoil(rig.sector_of(disk_map_of(*rig.runtime), block * kBlockSize));
  }
  rig.settle();
  const uint64_t free = rig.free_bytes();
  EXPECT_GT(rig.fill_with_small_files(), (free - kMiB) / kBytesPerByteOfMetadata);
  EXPECT_TRUE(rig.runtime->blocks().damage.is_damaged());
  rig.expect_disk(kSpoiled + 1);
}

TEST(ZonePacker, ItRunsBesideACompaction) {
  AgedRig rig;
  std::optional<Result<bool>> packed;
  MUST(compact(*rig.runtime, [&](std::string_view stage, uint64_t done, uint64_t /*total*/) {
    // The compaction has listed sectors by now, and has yet to move them.
    if (!packed && stage == "making room" && done != 0) packed = rig.runtime->packer().pack({});
    return Status();
  }));
  ASSERT_TRUE(packed);
  EXPECT_TRUE(MUST(*packed));
  rig.expect_disk();
  rig.check();
}

TEST(ZonePacker, AWriterIsNotRefusedTheSectorsThatAPackingHoldsBack) {
  sphere::StoreOptions options = small_options(256 * kMiB);
  options.basic_block_size = kMiB;
  options.log_size = 32 * kMiB;
  options.cache_size = 16 * kMiB;
  SampleRig rig(1, options);
  rig.fill(kBlockSize);
  for (uint64_t at = 0; at < 16 * kMiB; at += 2 * kBlockSize) rig.discard(at, kBlockSize);
  rig.settle();
  // With this much, Reclaimer::free_space() does not call the packer.
  ASSERT_GE(rig.store().heap().reservations().available(AllocationPriority::kMetadata), kMiB);

  std::future<uint64_t> free_when_refused;
  MUST(rig.runtime->packer().pack([&](std::string_view, uint64_t, uint64_t) {
    if (free_when_refused.valid()) return Status();
    free_when_refused = std::async(std::launch::async, [&] {
      rig.fill(kBlockSize, kGiB);
      return measure_space(*rig.runtime).free_bytes;
    });
    free_when_refused.wait_for(std::chrono::seconds(2));  // The writer must wait for us.
    return Status();
  }));
  ASSERT_TRUE(free_when_refused.valid());
  EXPECT_LT(free_when_refused.get(), kMiB);  // Four half-empty zones are held back: 2 MiB.
}

TEST(ZonePacker, TheBackgroundThreadPacksBeforeAWriterHasToWait) {
  AgedRig rig;
  const auto spare = [&] {
    return rig.store().heap().blocks.available(AllocationPriority::kMetadata);
  };
  rig.make_directory("files");
  for (int count = 0; spare() > 0; ++count) {
    rig.put(fmt::format("files/{}", count), pattern(1, 1000));
    rig.flush();
  }
  rig.close();
  rig.options.store.background_threads = true;
  rig.open();
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::minutes(1);
  while (spare() <= 2 && std::chrono::steady_clock::now() < deadline) {
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
  EXPECT_GT(spare(), 2);
  EXPECT_EQ(rig.runtime->reclaimer().shortages(), 0);
  rig.expect_disk();
}

}  // namespace
}  // namespace logstor::test
