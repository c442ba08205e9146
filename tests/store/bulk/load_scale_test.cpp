// Loads that are long enough to start their thread, and to write indirectories before they end.
#include <atomic>
#include <thread>

#include "store/bulk/bulk_load.h"
#include "tests/support/store_rig.h"

namespace sphere::test {
namespace {

constexpr size_t kObjectSize = 200;
constexpr size_t kObjects = 14'000;  // About 110 partitions, or one and a half strides.

// Each object refers to the next one, and to any other.
struct Chain {
  std::string contents(size_t index) const {
    std::string text = pattern(index, kObjectSize);
    save(Reference(index + 1 < pids.size() ? pids[index + 1] : kNullPid), as_mutable_bytes(text));
    save(Reference(pids[index * 7919 % pids.size()]), as_mutable_bytes(text), kReferenceSize);
    return text;
  }

  Status stage(BulkLoad& load) {
    while (pids.size() < kObjects)
      pids.push_back(TRY(load.allocate(Layout::napier(2, kObjectSize))));
    for (size_t index = 0; index < pids.size(); ++index) {
      TRY(load.first_write(pids[index], as_bytes(contents(index))));
    }
    return load.finish();
  }

  std::vector<Pid> pids;
};

Status attach(Store& store, BulkLoad& load, Pid root) {
  History history = TRY(store.begin(load.staging().log_cost()));
  TRY(load.staging().attach(history.log(), history.ledger()));
  TRY(history.set_root(root));
  return history.commit();
}

// The parameter says whether the store may use threads.
class LongLoad : public testing::TestWithParam<bool> {
 protected:
  static StoreOptions options() {
    StoreOptions chosen = small_options(32 * kMiB);
    chosen.background_threads = GetParam();
    return chosen;
  }

  Status load_chain() {
    chain = {};
    BulkLoad load(rig.store->heap(), rig.store->pages());
    TRY(chain.stage(load));
    return attach(*rig.store, load, chain.pids.front());
  }

  // The check needs the store to itself.
  void recover() {
    rig.options.background_threads = false;
    rig.crash_and_recover();
  }

  void expect_chain() const {
    ASSERT_EQ(MUST(rig.store->objects().root()), chain.pids.front());
    for (size_t index = 0; index < kObjects; ++index) {
      ASSERT_EQ(rig.get(chain.pids[index], kObjectSize), chain.contents(index)) << index;
    }
    EXPECT_EQ(rig.check().objects, kObjects);
  }

  StoreRig rig{1, options()};
  Chain chain;
};

TEST_P(LongLoad, CountsReferencesToPartitionsThatLeftMemory) {
  MUST(load_chain());
  recover();
  expect_chain();
  EXPECT_EQ(rig.store->journal().cache().counters().healed, 0) << "both copies must be right";
}

TEST_P(LongLoad, KeepsLateReferencesOutOfTheLog) {
  const uint64_t before = rig.store->journal().log().counters().bytes;
  MUST(load_chain());
  // Logging the counts would take at least an Addend for each object.
  EXPECT_LT(rig.store->journal().log().counters().bytes - before, kObjects * sizeof(Addend) / 2);
}

TEST_P(LongLoad, UsesAThreadOnlyIfTheStoreMay) {
  std::atomic<bool> elsewhere = false;
  rig.disk.observe([&, caller = std::this_thread::get_id()](const SimulatedDisk::Request&) {
    if (std::this_thread::get_id() != caller) elsewhere = true;
    return Status();
  });
  {
    BulkLoad load(rig.store->heap(), rig.store->pages());
    MUST(chain.stage(load));
  }
  rig.disk.observe({});
  EXPECT_EQ(elsewhere, GetParam());
}

TEST_P(LongLoad, ReportsAFailedWriteAndGivesAllSpaceBack) {
  std::atomic<int> writes = 0;
  std::atomic<int> failing = -1;
  rig.disk.observe([&](const SimulatedDisk::Request& request) -> Status {
    if (request.call != SimulatedDisk::Call::kWrite || request.path != "segment") return {};
    if (request.offset < kBitmapSector * kSectorSize) return {};  // The root block is no page.
    return ++writes == failing ? fail(Fault::kIo, "the chosen write") : Status();
  });
  const auto stage = [&] {
    writes = 0;
    BulkLoad load(rig.store->heap(), rig.store->pages());
    return Chain().stage(load);
  };
  MUST(stage());
  const int total = writes;
  const uint64_t free = rig.store->heap().blocks.free();
  for (const int write : {1, total / 2, total * 3 / 4, total - 1, total}) {
    failing = write;
    EXPECT_TRUE(fails(stage(), Fault::kIo, "the chosen write")) << write;
    EXPECT_EQ(rig.store->heap().blocks.free(), free);
  }
  rig.disk.observe({});
  MUST(load_chain());
  recover();
  expect_chain();
}

TEST_P(LongLoad, WritesToNoBlockThatItHasGivenBack) {
  std::atomic<bool> released = false;
  std::atomic<int> late_writes = 0;
  rig.disk.observe([&](const SimulatedDisk::Request& request) {
    if (request.call == SimulatedDisk::Call::kRelease) released = true;
    if (request.call == SimulatedDisk::Call::kWrite) {
      std::this_thread::sleep_for(std::chrono::microseconds(500));  // Lets the queue fill.
      late_writes += released ? 1 : 0;
    }
    return Status();
  });
  {
    BulkLoad load(rig.store->heap(), rig.store->pages());
    const std::string contents = pattern(1, kObjectSize);
    for (size_t count = 0; count < kObjects; ++count) {
      MUST(load.create(Layout::scalar(kObjectSize), as_bytes(contents)));
    }
  }
  rig.disk.observe({});
  EXPECT_TRUE(released);
  EXPECT_EQ(late_writes, 0);
}

TEST_P(LongLoad, IsWholeOrAbsentAfterAPowerCut) {
  const uint64_t before = rig.disk.changes();
  {
    BulkLoad load(rig.store->heap(), rig.store->pages());
    MUST(chain.stage(load));
  }
  // Giving the blocks back made changes too, so the last of these cuts come after the commit.
  const uint64_t changes = rig.disk.changes() - before;
  for (uint64_t cut = changes / 4;; cut += changes / 4) {
    rig.disk.halt_after(cut);
    const bool committed = load_chain().has_value();
    recover();
    const bool whole = MUST(rig.store->objects().root()) != kNullPid;
    ASSERT_TRUE(whole || (!committed && cut < 2 * changes)) << cut;
    if (whole) break;
    EXPECT_EQ(rig.check().objects, 0) << cut;
    rig.close();
    rig.options = options();
    rig.open();
  }
  expect_chain();
}

INSTANTIATE_TEST_SUITE_P(Threads, LongLoad, testing::Bool());

TEST(FirstWrite, WithoutAFunctionLeavesZeros) {
  StoreRig rig;
  BulkLoad load(rig.store->heap(), rig.store->pages());
  const Pid pid = MUST(load.allocate(Layout::scalar(kObjectSize)));
  MUST(load.first_write(pid, Unswizzle()));
  MUST(load.finish());
  MUST(attach(*rig.store, load, pid));
  EXPECT_EQ(rig.get(pid, kObjectSize), std::string(kObjectSize, '\0'));
}

TEST(FirstWrite, RefusesAReferenceToItsOwnDescriptor) {
  StoreRig rig;
  BulkLoad load(rig.store->heap(), rig.store->pages());
  const Type type("Link", 1, kReferenceSize, {0});
  const Pid pid = MUST(load.allocate(Layout::instance(type)));
  const Reference descriptor(pid_at(partition_of(pid), index_of(pid) - 1));
  EXPECT_TRUE(fails(load.first_write(pid, bytes_of(descriptor)), Fault::kInvalid, "handle"));
}

// Far more pages than frames, so that most hints lead to a frame that holds another page by now.
TEST(HintedReads, NeverSeeAnotherPageWhileFramesAreReused) {
  StoreRig rig(1, small_options(32 * kMiB));
  Chain chain;
  BulkLoad load(rig.store->heap(), rig.store->pages());
  MUST(chain.stage(load));
  MUST(attach(*rig.store, load, chain.pids.front()));

  std::atomic<int> wrong = 0;
  const auto read_by = [&](size_t step) {
    std::string text(kObjectSize, '?');
    for (size_t count = 0; count < kObjects; ++count) {
      const size_t index = count * step % kObjects;
      const Status read = rig.store->objects().read(chain.pids[index], 0, as_mutable_bytes(text));
      if (!read || text != chain.contents(index)) ++wrong;
    }
  };
  {
    const std::jthread near(read_by, 1);
    const std::jthread far(read_by, 331);
    read_by(17);
  }
  EXPECT_EQ(wrong, 0);
  EXPECT_GT(rig.store->journal().cache().counters().reads, kObjects);
}

}  // namespace
}  // namespace sphere::test
