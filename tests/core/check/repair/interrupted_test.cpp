// A salvage meets a fault at each of its calls in turn, and is then run again.
#include "tests/core/check/repair/repair_rig.h"

namespace logstor::test {
namespace {

enum class Mishap { kLostMap, kLostDirectory, kLostCatalog, kLostTable, kLostLog };

class InterruptedSalvage : public testing::TestWithParam<Mishap>, public RepairRig {
 public:
  InterruptedSalvage() {
    fill_images();
    fill_namespaces(5);
    settle();
    checkpoint();
    before = contents();
    const std::array<sphere::PageId, 4> pages{
        page_of(version_of(*runtime, VersionId{4}).map.pid()), page_of(stat("one/a").pid),
        page_of(MUST(store().objects().root())), store().heap().partitions.own_pages()[1]};
    write(kGiB, pattern(1, kBlockSize));
    flush();
    if (GetParam() != Mishap::kLostLog) before = contents();
    crash();
    GetParam() == Mishap::kLostLog ? host.remove("log")
                                   : lose(pages.at(static_cast<size_t>(raw(GetParam()))));
    host.copy("segment", "segment.saved");
    if (GetParam() != Mishap::kLostLog) save_files();
    salvage();
    best = contents();
    close();
  }

  // Returns whether the first run got to its end without meeting the fault.
  bool try_twice(const std::function<void()>& arm, const std::function<bool()>& disarm) {
    host.copy("segment.saved", "segment");
    GetParam() == Mishap::kLostLog ? host.remove("log") : restore_files();
    Losses losses;
    arm();
    std::ignore = logstor::fsck(host, options.store,
                                {.mode = FsckMode::kSalvage,
                                 .disk_size = kTiB,
                                 .on_loss = [&](const Damage& loss) { losses.push_back(loss); }});
    const bool met = disarm();
    std::ranges::copy(salvage(), std::back_inserter(losses));
    const Contents after = contents();
    expect_only_listed_losses(before, after, losses);
    EXPECT_EQ(after, best);
    close();
    return !met;
  }

  // With fewer seeds than usual, it takes strides.
  static uint64_t stride(uint64_t usual) {
    return usual * 20 / std::min<uint64_t>(20, sphere::test::seeds(20).size());
  }

  Contents before;
  Contents best;  // What a salvage that meets no fault leaves.
};

TEST_P(InterruptedSalvage, LosesNothingMoreToAPowerCut) {
  for (uint64_t changes = 0; !HasFailure(); changes += stride(1)) {
    SCOPED_TRACE(changes);
    if (try_twice([&] { host.halt_after(changes); },
                  [&] {
                    const bool halted = host.halted();
                    host.cut_power();
                    return halted;
                  })) {
      EXPECT_GT(changes, 50);
      break;
    }
  }
}

TEST_P(InterruptedSalvage, LosesNothingMoreToACallThatFails) {
  for (uint64_t failing = 0; !HasFailure(); failing += stride(1)) {
    SCOPED_TRACE(failing);
    uint64_t calls = 0;
    const auto observer = [&](const SimulatedDisk::Request& /*request*/) {
      return calls++ == failing ? fail(Fault::kIo, "the device fails") : Status();
    };
    if (try_twice([&] { host.observe(observer); },
                  [&] {
                    host.observe({});
                    return calls > failing;
                  })) {
      EXPECT_GT(failing, 100);
      break;
    }
  }
}

INSTANTIATE_TEST_SUITE_P(After, InterruptedSalvage,
                         testing::Values(Mishap::kLostMap, Mishap::kLostDirectory,
                                         Mishap::kLostCatalog, Mishap::kLostTable,
                                         Mishap::kLostLog));

}  // namespace
}  // namespace logstor::test
