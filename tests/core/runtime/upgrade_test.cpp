// Feature flags, from an old store to a new one. A release is played by the features that it knows.
#include "core/check/repair/fsck.h"
#include "core/engine.h"
#include "tests/support/engine_rig.h"

namespace logstor::test {
namespace {

constexpr sphere::Feature kFirstFeature{3, "first"};
constexpr sphere::Feature kLastFeature{63, "a-name-of-thirty-two-characters!"};

// A store that was created by a release with no features, and is open in one with two.
struct UpgradeRig : EngineRig {
  static sphere::StoreOptions knowing(std::vector<sphere::Feature> features) {
    sphere::StoreOptions options = small_options();
    options.known_features = std::move(features);
    return options;
  }

  explicit UpgradeRig(uint64_t seed = 1) : EngineRig(knowing({}), seed) {
    write(0, "precious");
    close();
    options.store = knowing({kFirstFeature, kLastFeature});
    open();
  }

  Result<Upgrade> upgrade() const { return Engine(*runtime).upgrade(); }
  bool has(const sphere::Feature& feature) const {
    return runtime->store().features().is_enabled(feature);
  }
  Result<std::unique_ptr<Runtime>> open_knowing(std::vector<sphere::Feature> features) {
    return Runtime::open(host, {.store = knowing(std::move(features))});
  }
};

TEST(Upgrade, UsingAnOldStoreTurnsNothingOn) {
  UpgradeRig rig;
  rig.write(kMiB, "more");
  rig.snapshot();
  EXPECT_FALSE(rig.has(kFirstFeature));
  rig.close();
  EXPECT_TRUE(rig.open_knowing({}));
}

TEST(Upgrade, ANewStoreHasEveryFeature) {
  const EngineRig rig(UpgradeRig::knowing({kFirstFeature}));
  EXPECT_TRUE(rig.runtime->store().features().is_enabled(kFirstFeature));
  EXPECT_THAT(MUST(Engine(*rig.runtime).upgrade()).added, testing::IsEmpty());
}

TEST(Upgrade, OlderReleasesRefuseTheStoreByTheNameOfWhatTheyLack) {
  UpgradeRig rig;
  EXPECT_THAT(MUST(rig.upgrade()).added,
              testing::ElementsAre(kFirstFeature.name, kLastFeature.name));
  const Upgrade again = MUST(rig.upgrade());
  EXPECT_THAT(again.added, testing::IsEmpty());
  EXPECT_EQ(again.features.size(), 2);
  rig.close();
  EXPECT_TRUE(fails(rig.open_knowing({}), Fault::kUnsupported, "\"first\""));
  EXPECT_TRUE(
      fails(rig.open_knowing({kFirstFeature}), Fault::kUnsupported, "characters!\" (bit 63)"));
  EXPECT_TRUE(fails(fsck(rig.host, UpgradeRig::knowing({}), {.mode = FsckMode::kSalvage}),
                    Fault::kUnsupported));
  rig.open();
  EXPECT_EQ(rig.read(0, 8), "precious");
  rig.check();
}

TEST(Upgrade, APowerCutKeepsAllFlagsOrNoneAndAllOnceItHasReturned) {
  for_each_seed(8, [](uint64_t seed) {
    for (uint64_t changes = 0;; ++changes) {
      UpgradeRig rig(seed);
      rig.host.halt_after(changes);
      const bool is_done = rig.upgrade().has_value();
      EXPECT_EQ(rig.has(kFirstFeature), is_done);
      rig.crash_and_recover();
      EXPECT_EQ(rig.has(kFirstFeature), rig.has(kLastFeature));
      EXPECT_EQ(rig.read(0, 8), "precious");
      if (!is_done) continue;
      EXPECT_TRUE(rig.has(kFirstFeature));
      EXPECT_GT(changes, 0);
      return;
    }
  });
}

TEST(Upgrade, EitherRootBlockAloneHasTheFlags) {
  for (const uint64_t slot : {0U, 1U}) {
    UpgradeRig rig;
    MUST(rig.upgrade());
    rig.host.cut_power();
    rig.runtime.reset();
    rig.host.flip_bit("segment", (sphere::kFirstRootSector + slot) * kBlockSize + 100);
    EXPECT_TRUE(fails(rig.open_knowing({}), Fault::kUnsupported));
  }
}

TEST(Upgrade, ASalvageWithoutTheLogKeepsTheFlags) {
  UpgradeRig rig;
  MUST(rig.upgrade());
  rig.close();
  rig.host.remove("log");
  EXPECT_TRUE(MUST(fsck(rig.host, rig.options.store, {.mode = FsckMode::kSalvage})).rebuilt);
  rig.open();
  EXPECT_TRUE(rig.has(kFirstFeature) && rig.has(kLastFeature));
}

TEST(Upgrade, AReadOnlyStoreIsRefused) {
  UpgradeRig rig;
  rig.close();
  rig.options.store.read_only = true;
  rig.open();
  EXPECT_TRUE(fails(rig.upgrade(), Fault::kReadOnly));
  EXPECT_TRUE(fails(rig.runtime->store().features().enable({&kFirstFeature, 1}), Fault::kReadOnly));
  EXPECT_FALSE(rig.has(kFirstFeature));
}

}  // namespace
}  // namespace logstor::test
