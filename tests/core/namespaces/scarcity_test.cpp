// Namespaces when the store or its host has nothing left.
#include "tests/support/namespace_rig.h"

namespace logstor::test {
namespace {

using testing::IsEmpty;

class ScarcityTest : public testing::Test, public NamespaceRig {
 public:
  ScarcityTest() : NamespaceRig(small_options(64 * kMiB)) { make_directory("ns"); }

  // Makes empty files, which take the least space, until one is refused.
  void use_up_space() {
    Result<InodeId> created;
    while ((created = try_create(fmt::format("ns/filler-{}", fillers_++)))) {
    }
    EXPECT_TRUE(fails(created, Fault::kNoSpace));
  }

  // Another program takes all that the host has, and the store's own space runs out.
  void fill_host() {
    settle();
    host.limit_space(0);
    use_up_space();
  }

 private:
  uint64_t fillers_ = 0;
};

TEST_F(ScarcityTest, AFileCanBeRemovedOrEmptiedOnAFullHost) {
  put("ns/removed", pattern(1, kMiB));
  put("ns/emptied", pattern(2, kMiB));
  fill_host();
  EXPECT_TRUE(try_unlink("ns/removed"));
  EXPECT_TRUE(file("ns/emptied")->resize(0));
  settle();
  EXPECT_EQ(check().live_sectors, 0);
}

TEST_F(ScarcityTest, FilesCanBeRemovedOneCommitAtATimeOnAHostThatStaysFull) {
  for (uint64_t i = 0; i < 400; ++i) put(fmt::format("ns/{}", i), pattern(i, i % 2 * 20'000));
  fill_host();
  for (const std::string& name : list("ns")) {
    {
      const Hold held = MUST(try_unlink("ns/" + name));
      flush();
    }
    MUST(runtime->reclaimer().free_orphans({}));
  }
  EXPECT_THAT(list("ns"), IsEmpty());
  EXPECT_EQ(check().live_sectors, 0);
}

TEST_F(ScarcityTest, FilesCanBeReadAfterTheHostRefusedAWriteThatWasHeldBack) {
  put("ns/kept", pattern(1, kMiB));
  put("ns/changed", pattern(2, kMiB));
  flush();
  MUST(file("ns/changed")->write(0, as_bytes(pattern(3, kBlockSize))));
  host.inject(SimulatedDisk::Mishap::kFailedWrite, 0, UINT32_MAX);
  EXPECT_TRUE(fails(runtime->flush(), Fault::kIo));
  EXPECT_EQ(get("ns/kept"), pattern(1, kMiB));
}

TEST_F(ScarcityTest, ACommitOfNamesDoesNotDependOnTheDisksHeldWrite) {
  write(0, pattern(1, kBlockSize));
  make_directory("ns/new");
  host.observe([](const SimulatedDisk::Request& request) -> Status {
    if (request.call != SimulatedDisk::Call::kWrite || request.path != "segment") return {};
    return fail(Fault::kIo, "refused");
  });
  EXPECT_TRUE(runtime->inodes().flush());
  host.observe({});
}

TEST_F(ScarcityTest, AFileCanBeRemovedAfterAMountOnAFullHost) {
  put("ns/removed", pattern(1, kMiB));
  fill_host();
  flush();
  crash_and_recover();
  use_up_space();
  EXPECT_TRUE(try_unlink("ns/removed"));
  settle();
  EXPECT_EQ(check().live_sectors, 0);
}

TEST_F(ScarcityTest, RemovingSmallFilesMakesSpaceOnAHostThatStaysFullAcrossMounts) {
  for (uint64_t i = 0; i < 200; ++i) put(fmt::format("ns/{}", i), pattern(i, 9000));
  fill_host();
  close();
  open();
  use_up_space();
  for (uint64_t i = 0; i < 200; i += 2) unlink(fmt::format("ns/{}", i));
  for (uint64_t i = 0; i < 50; ++i) put(fmt::format("ns/new-{}", i), pattern(i, 9000));
  check();
}

TEST(Scarcity, AnAttributeCanBeRemovedFromAFullStore) {
  const NamespaceRig rig(small_options(2 * kMiB));
  const InodeId id = rig.make_directory("ns");
  for (const char* name : {"user.stays", "user.goes"}) {
    MUST(rig.names().set_xattr(id, name, pattern(1, 8000), XattrRule::kCreate));
  }
  for (uint64_t i = 0; rig.try_put(fmt::format("ns/{}", i), pattern(i, 1000)); ++i) {
  }
  EXPECT_TRUE(rig.names().set_xattr(id, "user.goes", std::nullopt, XattrRule::kReplace));
  rig.check();
}

// Writes, truncations, discards, renames and removals against a model, while the store and the
// host fill up and empty again.
TEST(Scarcity, RunningOutOfSpaceNeverStopsTheStoreChangesAFileOrRefusesARemoval) {
  for_each_seed(6, [](uint64_t seed) {
    NamespaceRig rig(small_options(4 * kMiB), seed);
    std::mt19937_64 random(seed);
    rig.make_directory("ns");
    std::map<std::string, std::string> files;
    const uint64_t largest = seed % 2 == 0 ? 20'000 : 200'000;
    const auto any_path = [&] { return fmt::format("ns/{}", random() % (8 * kMiB / largest)); };
    const auto allowed = [](const auto& result) {
      if (!result) {
        EXPECT_TRUE(fails(result, Fault::kNoSpace));
      }
      return result.has_value();
    };
    for (uint64_t turn = 1; turn < 4000; ++turn) {
      const std::string path = any_path();
      const uint64_t dice = random() % 1000, offset = random() % largest;
      if (!files.contains(path)) {
        if (allowed(rig.try_create(path))) files[path];
        continue;
      }
      std::string& content = files[path];
      if (dice < 700) {
        const std::string data = pattern(turn, 1 + random() % (largest - offset));
        if (!allowed(rig.file(path)->write(offset / 2, as_bytes(data)))) continue;
        content.resize(std::max(content.size(), offset / 2 + data.size()));
        content.replace(offset / 2, data.size(), data);
      } else if (dice < 780) {
        if (allowed(rig.file(path)->resize(offset))) content.resize(offset);
      } else if (dice < 800) {
        MUST(rig.file(path)->resize(0));
        content.clear();
      } else if (dice < 840) {
        rig.unlink(path);
        files.erase(path);
      } else if (const std::string other = any_path(); dice < 880) {
        if (other == path || !allowed(rig.try_rename(path, other))) continue;
        files[other] = std::move(content);
        files.erase(path);
      } else if (dice < 910) {
        allowed(rig.try_write(offset * kBlockSize, pattern(turn, kBlockSize)));
      } else if (dice < 985) {
        MUST(rig.names().flush());
      } else if (dice < 988) {
        rig.flush();
        rig.host.kill_process();
        rig.runtime.reset();
        rig.open();
      } else if (dice < 995) {
        rig.host.limit_space(rig.host_usage() + random() % 4 * 40 * kKiB);
      } else {
        rig.host.limit_space(std::nullopt);
      }
    }
    for (const auto& [path, content] : files) ASSERT_TRUE(rig.get(path) == content) << path;
    rig.check();
    rig.empty("");
    rig.discard(0, kTiB);
    rig.settle();
    EXPECT_EQ(rig.check().live_sectors, 0);
  });
}

}  // namespace
}  // namespace logstor::test
