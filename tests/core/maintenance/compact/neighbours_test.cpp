// What a compaction owes to the other users of the store and of its host.
#include <atomic>
#include <future>
#include <numeric>

#include "core/maintenance/compact/compact.h"
#include "tests/support/sample_rig.h"

namespace logstor::test {
namespace {

struct NeighbourRig : SampleRig {
  explicit NeighbourRig(uint64_t capacity) : SampleRig(1, small_options(capacity)) {}

  void scatter(uint64_t blocks, uint64_t seed) const {
    std::vector<uint64_t> order(blocks);
    std::iota(order.begin(), order.end(), 0);
    std::ranges::shuffle(order, std::mt19937_64(seed));
    for (const uint64_t block : order) {
      write(block * kBlockSize, pattern(seed << 32 | block, kBlockSize));
    }
    settle();
    // So that listing a batch, under the commit lock, has no dirty page to write.
    checkpoint();
  }

  // Runs `action` on another thread while the first batch holds its targets. The batch goes on
  // after a second, so the action may wait for it.
  Status during_first_batch(const std::function<Status()>& action) {
    std::atomic<bool> is_listed = false;
    std::atomic<bool> is_due = true;
    std::future<Status> outcome;
    host.observe([&](const SimulatedDisk::Request& request) {
      if (is_listed && request.call == SimulatedDisk::Call::kWrite && is_due.exchange(false)) {
        outcome = std::async(std::launch::async, action);
        outcome.wait_for(std::chrono::seconds(1));
      }
      return Status();
    });
    const auto done = compact(*runtime, [&](std::string_view stage, uint64_t seen, uint64_t) {
      if (stage == "putting blocks in order" && seen != 0) is_listed = true;
      return Status();
    });
    EXPECT_FALSE(is_due.load());
    const Status status = outcome.valid() ? outcome.get() : Status();
    host.observe({});
    EXPECT_TRUE(done.has_value());
    return status;
  }

  // How many of `most` files of 3,000 bytes the store takes.
  uint64_t put_small_files(uint64_t most) const {
    if (!try_create("small", {S_IFDIR | 0755})) return 0;
    uint64_t count = 0;
    while (count < most && try_put(fmt::format("small/{}", count), pattern(count, 3000))) ++count;
    return count;
  }
};

struct CompactShared : testing::Test, NeighbourRig {
  CompactShared() : NeighbourRig(16 * kMiB) {}
};
struct CompactSparse : testing::Test, NeighbourRig {
  CompactSparse() : NeighbourRig(128 * kMiB) {}
};

TEST_F(CompactSparse, LeavesSomeOfTheHostToWriters) {
  scatter(1024, 1);
  host.limit_space(host_usage() + 2 * kMiB, true);
  const Status written = during_first_batch([&] { return try_write(kGiB, pattern(2, kMiB / 2)); });
  EXPECT_TRUE(written.has_value()) << written.error().message;
  check();
}

TEST_F(CompactSparse, FinishesOnAHostThatHasLessSpaceThanData) {
  scatter(3072, 1);
  host.limit_space(host_usage() + 4 * kMiB, true);
  EXPECT_TRUE(MUST(compact(*runtime)).is_complete);
  check();
}

TEST_F(CompactShared, StoppingItLeavesSpaceForMetadata) {
  constexpr uint64_t kBlocks = 2400;
  constexpr uint64_t kFiles = 300;
  {
    const NeighbourRig untouched(16 * kMiB);
    untouched.scatter(kBlocks, 1);
    ASSERT_EQ(untouched.put_small_files(kFiles), kFiles);
  }
  scatter(kBlocks, 1);
  const auto outcome = compact(*runtime, [](std::string_view stage, uint64_t, uint64_t) {
    return stage != "making room" ? Status() : fail(Fault::kInvalid, "stopped");
  });
  ASSERT_TRUE(fails(outcome, Fault::kInvalid, "stopped"));
  settle();
  EXPECT_EQ(put_small_files(kFiles), kFiles);
  check();
}

TEST_F(CompactShared, DoesNotRefuseAWriteThatFits) {
  scatter(2048, 1);
  const uint64_t blocks = runtime->zones().allocator().usage().writable_sectors * 3 / 4;
  const Status written =
      during_first_batch([&] { return try_write(kGiB, pattern(2, blocks * kBlockSize)); });
  EXPECT_TRUE(written.has_value()) << written.error().message;
  check();
}

TEST_F(CompactShared, VisitsWhatAChildSharesWithAHalfReapedParent) {
  const auto write_to_each_leaf = [&](uint64_t seed) {
    for (uint64_t leaf = 0; leaf < 200; ++leaf) {
      write(kGiB + leaf * kLeafBytes, pattern(seed + leaf, kBlockSize));
    }
    flush();
  };
  write(0, pattern(1, 1024 * kBlockSize));
  for (uint64_t block = 0; block < 1024; block += 4) {
    write(block * kBlockSize, zeros(3 * kBlockSize));
  }
  write_to_each_leaf(1000);
  const VersionId pending_deletion = snapshot();
  write_to_each_leaf(2000);
  snapshot();
  discard(0, kGiB);
  settle();

  bool is_due = true;
  const CompactionReport first =
      MUST(compact(*runtime, [&](std::string_view stage, uint64_t, uint64_t) {
        if (stage == "putting blocks in order" && std::exchange(is_due, false)) {
          remove(pending_deletion);
          MUST(runtime->reclaimer().step());
          EXPECT_NE(MUST(runtime->catalog().read()).reaped_leaves, 0);
        }
        return Status();
      }));
  EXPECT_TRUE(first.is_complete);
  // The 256 blocks that the two snapshots share lie in zones that are a quarter full.
  EXPECT_LT(MUST(compact(*runtime)).moved_bytes, 256 * kBlockSize);
  check();
}

TEST_F(CompactShared, TellsTheMonitorOfDamage) {
  scatter(100, 1);
  spoil(sector_of(disk_map_of(*runtime), 7 * kBlockSize));
  ASSERT_TRUE(MUST(compact(*runtime)).met_damage);
  EXPECT_TRUE(runtime->blocks().damage.is_damaged());
}

}  // namespace
}  // namespace logstor::test
