// Commits that overlap. Each test stops one commit inside a device call, and acts meanwhile.
#include "core/blocks/commit/commit_coordinator.h"

#include <thread>

#include "core/blocks/map/map_editor.h"
#include "tests/core/blocks/commit/spacious_options.h"
#include "tests/support/gate.h"
#include "tests/support/namespace_rig.h"

namespace logstor::test {
namespace {

using DeviceCall = SimulatedDisk::Call;

constexpr size_t kTooLargeToJournal = (CommitCost::kSmallFlushBlocks + 1) * kBlockSize;

class CommitCoordinatorTest : public testing::Test, public NamespaceRig {
 protected:
  CommitCoordinatorTest() : NamespaceRig(spacious_options()) {
    make_directory("ns");
    write(0, pattern(1, kBlockSize));
    clone_id = MUST(runtime->clones().create(snapshot(), "clone"));
    flush();
  }
  ~CommitCoordinatorTest() override { host.observe({}); }

  Volume& clone() const { return *MUST(runtime->volumes().find(clone_id)); }
  std::string read_clone(uint64_t offset, size_t size) const {
    return read_text(*MUST(runtime->clones().open(clone_id)), offset, size);
  }

  // Runs `job` in a thread, and returns once that is inside its first such call of the device. When
  // the gate opens, the call returns `outcome`.
  template <class Job>
  std::future<Status> stop_in(DeviceCall call, const std::string& path, Job job,
                              const Status& outcome = {}) {
    host.observe([=, this, first = std::make_shared<std::atomic<bool>>(true)](
                     const SimulatedDisk::Request& request) {
      if (request.call != call || request.path != path || !first->exchange(false)) return Status();
      gate.pass();
      return outcome;
    });
    gate.arm();
    std::future<Status> result = std::async(std::launch::async, std::move(job));
    gate.wait_for_arrival();
    return result;
  }

  std::future<Status> stop_flush_in_log_write(const Status& outcome = {}) {
    return stop_in(
        DeviceCall::kWrite, "log", [this] { return runtime->disk().flush(); }, outcome);
  }

  // Flushes the clone in a thread, and returns once that commit has changed the clone's map.
  std::future<Status> apply_clone_commit() {
    const auto root = [this] { return clone().map_root(runtime->commits().lock_for_write()); };
    const Pid before = root();
    std::future<Status> result = std::async(std::launch::async, [this] { return clone().flush(); });
    while (root() == before) std::this_thread::yield();
    return result;
  }

  static bool is_waiting(const std::future<Status>& job) {
    return job.wait_for(std::chrono::milliseconds(50)) == std::future_status::timeout;
  }

  VersionId clone_id{};
  sphere::test::Gate gate;
};

TEST_F(CommitCoordinatorTest, OthersCommitWhileOneVolumeFlushesItsData) {
  write(0, pattern(2, kTooLargeToJournal));
  std::future<Status> slow =
      stop_in(DeviceCall::kFlush, "segment", [this] { return runtime->disk().flush(); });
  MUST(clone().write(0, as_bytes(pattern(3, kBlockSize))));
  MUST(clone().flush());
  put("ns/file", "committed meanwhile");
  MUST(names().flush());
  MUST(runtime->snapshots().create({}, clone_id));
  write(kMiB, pattern(4, kBlockSize));
  EXPECT_TRUE(read(0, kTooLargeToJournal) == pattern(2, kTooLargeToJournal));
  EXPECT_TRUE(is_waiting(slow));
  gate.open();
  MUST(slow.get());

  crash_and_recover();
  EXPECT_TRUE(read(0, kTooLargeToJournal) == pattern(2, kTooLargeToJournal));
  EXPECT_TRUE(read_clone(0, kBlockSize) == pattern(3, kBlockSize));
  EXPECT_EQ(get("ns/file"), "committed meanwhile");
  check();
}

TEST_F(CommitCoordinatorTest, AVolumeCommitsWhileTheNamespacesFlushTheirData) {
  put("ns/large", pattern(2, kTooLargeToJournal));
  std::future<Status> slow =
      stop_in(DeviceCall::kFlush, "segment", [this] { return names().flush(); });
  write(0, pattern(3, kBlockSize));
  MUST(runtime->disk().flush());
  EXPECT_TRUE(get("ns/large") == pattern(2, kTooLargeToJournal));
  gate.open();
  MUST(slow.get());
  check();
}

TEST_F(CommitCoordinatorTest, NoLockIsHeldDuringTheLogWriteAndNoFlushReturnsBeforeIt) {
  write(0, pattern(2, kBlockSize));
  MUST(clone().write(0, as_bytes(pattern(3, kBlockSize))));
  std::future<Status> first = stop_flush_in_log_write();
  std::future<Status> second = apply_clone_commit();
  std::future<Status> same =
      std::async(std::launch::async, [this] { return runtime->disk().flush(); });
  EXPECT_TRUE(read(0, kBlockSize) == pattern(2, kBlockSize));
  EXPECT_TRUE(read_clone(0, kBlockSize) == pattern(3, kBlockSize));
  EXPECT_TRUE(is_waiting(second));
  EXPECT_TRUE(is_waiting(same));
  gate.open();
  for (std::future<Status>* each : {&first, &second, &same}) MUST(each->get());

  crash_and_recover();
  EXPECT_TRUE(read(0, kBlockSize) == pattern(2, kBlockSize));
  EXPECT_TRUE(read_clone(0, kBlockSize) == pattern(3, kBlockSize));
  check();
}

TEST_F(CommitCoordinatorTest, AFailedLogWriteFailsEveryCommitBehindIt) {
  write(0, pattern(2, kBlockSize));
  MUST(clone().write(0, as_bytes(pattern(3, kBlockSize))));
  std::future<Status> first = stop_flush_in_log_write(fail(Fault::kIo, "write error"));
  std::future<Status> second = apply_clone_commit();
  std::future<Status> same =
      std::async(std::launch::async, [this] { return runtime->disk().flush(); });
  EXPECT_TRUE(is_waiting(same));
  gate.open();
  for (std::future<Status>* each : {&first, &second, &same})
    EXPECT_TRUE(fails(each->get(), Fault::kIo));
  EXPECT_TRUE(read(0, kBlockSize) == pattern(2, kBlockSize));

  crash_and_recover();
  EXPECT_TRUE(read(0, kBlockSize) == pattern(1, kBlockSize));
  EXPECT_TRUE(read_clone(0, kBlockSize) == pattern(1, kBlockSize));
  check();
}

TEST_F(CommitCoordinatorTest, TheNamespacesTakeChangesDuringTheLogWriteOfTheirCommit) {
  put("ns/first", pattern(2, 8 * kBlockSize));
  std::future<Status> first =
      stop_in(DeviceCall::kWrite, "log", [this] { return names().flush(); });
  std::future<Status> same = std::async(std::launch::async, [this] { return names().flush(); });
  EXPECT_TRUE(is_waiting(same));
  put("ns/second", "later");
  EXPECT_TRUE(get("ns/first") == pattern(2, 8 * kBlockSize));
  gate.open();
  MUST(first.get());
  MUST(same.get());
  MUST(names().flush());

  crash_and_recover();
  EXPECT_TRUE(get("ns/first") == pattern(2, 8 * kBlockSize));
  EXPECT_EQ(get("ns/second"), "later");
  check();
}

TEST_F(CommitCoordinatorTest, ASnapshotWaitsForOpenTransactionsWithoutBlockingReads) {
  write(0, pattern(2, kBlockSize));
  std::future<Status> first = stop_flush_in_log_write();
  std::future<Status> edit = std::async(std::launch::async, [this]() -> Status {
    TRY(runtime->snapshots().create("of the clone", clone_id));
    return {};
  });
  EXPECT_TRUE(is_waiting(edit));
  EXPECT_TRUE(fails(runtime->snapshots().resolve("of the clone"), Fault::kNotFound));
  EXPECT_TRUE(read_clone(0, kBlockSize) == pattern(1, kBlockSize));
  gate.open();
  MUST(first.get());
  MUST(edit.get());
  check();
}

TEST_F(CommitCoordinatorTest, AStaleSectorIsNotRefilledWhileItsTransactionIsOpen) {
  const uint64_t zone_bytes = runtime->store().zones().geometry().block_size();
  write(kMiB, pattern(2, 5 * zone_bytes));
  flush();
  // The zone with this hole has a free sector, so the allocator will look at its others too.
  discard(kMiB + 2 * zone_bytes, kBlockSize);
  flush();
  std::set<Sector> replaced;
  for (uint64_t offset = kMiB; offset < kMiB + 4 * zone_bytes; offset += kBlockSize) {
    replaced.insert(entry_in(*runtime, disk_map_of(*runtime), block_of(offset)).sector());
  }
  discard(kMiB, 4 * zone_bytes);
  std::future<Status> first = stop_flush_in_log_write();
  // Takes every sector that the allocator will give.
  SectorAllocator& allocator = runtime->zones().allocator();
  Extents taken;
  while (const Result<Extents> one = allocator.take(1, AllocationPriority::kFreeing)) {
    taken.push_back(one->front());
  }
  gate.open();
  MUST(first.get());
  EXPECT_GT(taken.size(), replaced.size());
  EXPECT_TRUE(std::ranges::none_of(
      taken, [&](const Extent& each) { return replaced.contains(each.first); }));
}

// A move does this: it makes a sector stale while the commit that allocated it is still open.
TEST_F(CommitCoordinatorTest, ASectorThatGoesStaleBehindItsOwnCommitIsFreedOnlyOnceBothAreDurable) {
  write(kMiB, pattern(2, kBlockSize));
  std::future<Status> first = stop_flush_in_log_write();
  SectorAllocator& allocator = runtime->zones().allocator();
  const uint64_t free_before = allocator.usage().free_sectors;
  std::promise<void> applied;
  const auto punch = [&](Transaction& transaction) -> Status {
    MapHead map{runtime->disk().map_root(transaction.token()), 2};
    std::vector<Sector> stale;
    const Mapping hole{block_of(kMiB), {}};
    const Pid parent = TRY(runtime->tree(transaction.token()).map_of(VersionId{1}));
    TRY(edit_leaf(transaction.lock_maps(), transaction.history(), map, parent, {&hole, 1}, stale));
    ZoneChanges changes;
    runtime->zones().add_stale(changes, stale.at(0));
    TRY(transaction.change_zones(std::move(changes), false));
    applied.set_value();
    return {};
  };
  std::future<Status> second = std::async(std::launch::async, [&] {
    return runtime->commits().transact(runtime->commits().lock_for_write(), 64 * kKiB, punch);
  });
  applied.get_future().wait();
  EXPECT_TRUE(is_waiting(second));
  EXPECT_EQ(allocator.usage().free_sectors, free_before);
  gate.open();
  MUST(first.get());
  MUST(second.get());
  EXPECT_EQ(allocator.usage().free_sectors, free_before + 1);
}

TEST(CommitCoordinator, ImagesAndNamespacesShareOneFlushAndOneTransaction) {
  std::set<bool> outcomes;
  for (uint64_t changes = 0;; ++changes) {
    NamespaceRig rig(spacious_options(), changes);
    rig.make_directory("ns");
    const VersionId clone = MUST(rig.runtime->clones().create(rig.snapshot(), "clone"));
    rig.flush();
    const std::string data = pattern(1, kTooLargeToJournal);
    rig.write(0, data);
    MUST(MUST(rig.runtime->volumes().find(clone))->write(0, as_bytes(data)));
    rig.put("ns/file", data);

    int flushes = 0;
    rig.host.observe([&](const SimulatedDisk::Request& request) {
      flushes += request.call == DeviceCall::kFlush && request.path == "segment" ? 1 : 0;
      return Status();
    });
    rig.host.halt_after(changes);
    const bool is_flushed = rig.runtime->flush().has_value();
    rig.host.observe({});
    rig.crash_and_recover();
    const bool is_kept = rig.read(0, data.size()) == data;
    EXPECT_EQ(read_text(*MUST(rig.runtime->clones().open(clone)), 0, data.size()) == data, is_kept);
    EXPECT_EQ(rig.find("ns/file").has_value(), is_kept);
    outcomes.insert(is_kept);
    rig.check();
    if (!is_flushed) continue;
    EXPECT_TRUE(is_kept);
    EXPECT_EQ(flushes, 1);
    break;
  }
  EXPECT_EQ(outcomes.size(), 2);
}

TEST(CommitCoordinator, VolumesThatTogetherOutgrowTheLogAreCommittedInSeveralTransactions) {
  sphere::StoreOptions options = spacious_options();
  options.segments.front().max_size = 64 * kMiB;
  EngineRig rig(options);
  const VersionId origin = rig.snapshot();
  // Each clone gets half as many writes as fill the disk's table.
  uint64_t leaves = 0;
  while (rig.runtime->disk().counters().commits == 0) rig.write(leaves++ * kLeafBytes, "data");
  leaves /= 2;
  std::array<VersionId, 12> clones{};
  for (size_t i = 0; i < clones.size(); ++i)
    clones[i] = MUST(rig.runtime->clones().create(origin, std::to_string(i)));
  for (const VersionId id : clones) {
    const std::shared_ptr<Volume> volume = MUST(rig.runtime->volumes().find(id));
    for (uint64_t leaf = 0; leaf < leaves; ++leaf)
      MUST(volume->write(leaf * kLeafBytes, as_bytes(pattern(raw(id), kBlockSize))));
    ASSERT_EQ(volume->counters().commits, 0);
  }

  rig.flush();
  rig.crash_and_recover();
  for (const VersionId id : clones) {
    EXPECT_TRUE(read_text(*MUST(rig.runtime->clones().open(id)), (leaves - 1) * kLeafBytes,
                          kBlockSize) == pattern(raw(id), kBlockSize));
  }
  rig.check();
}

}  // namespace
}  // namespace logstor::test
