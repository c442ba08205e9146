#include "core/maintenance/monitor/monitor.h"

#include "cli/requests/commands.h"
#include "core/engine.h"
#include "tests/support/namespace_rig.h"

namespace logstor::test {
namespace {

Json status_of(Runtime& runtime) {
  Engine engine(runtime);
  return MUST(run_command(engine, {{"command", "status"}}, {}));
}

TEST(Monitor, StatusStillAnswersWhicheverOfItsReadsFails) {
  NamespaceRig rig;
  // A deleted snapshot with two branches below it stays, hidden.
  for (uint64_t leaf = 0; leaf < 100; ++leaf) rig.write(leaf * kLeafBytes, "first");
  const VersionId fork = rig.snapshot();
  rig.write(0, "second");
  MUST(rig.runtime->snapshots().roll_back(fork, true));
  rig.remove(fork);
  for (int i = 0; i < 100; ++i) rig.make_directory(std::to_string(i));
  rig.settle();
  const Json whole = status_of(*rig.runtime);
  ASSERT_EQ(whole.at("snapshots").at("hidden_count"), 1);

  std::set<std::string> parts;
  for (int good_reads = 0;; ++good_reads) {
    rig.close();
    rig.open();
    int reads = 0;
    rig.host.observe([&](const SimulatedDisk::Request& request) -> Status {
      if (request.call != SimulatedDisk::Call::kRead || reads++ / 2 < good_reads) return {};
      return fail(Fault::kIo, "a bad sector");
    });
    const Json status = status_of(*rig.runtime);
    rig.host.observe({});
    if (reads <= 2 * good_reads) break;
    EXPECT_EQ(status.at("state"), "damaged");
    EXPECT_EQ(status.at("disk"), whole.at("disk"));
    for (const auto& [key, value] : whole.items()) EXPECT_TRUE(status.contains(key)) << key;
    const auto reason = status.at("reason").get<std::string>();
    parts.insert(reason.substr(0, reason.find(" cannot be read")));
  }
  EXPECT_THAT(parts, testing::IsSupersetOf({"a deleted snapshot", "the namespaces"}));
}

TEST(Monitor, ARefusalStandsUntilSpaceReturnsOrWritesResume) {
  for (const bool frees : {true, false}) {
    sphere::StoreOptions options = small_options();
    options.segments.front().max_size = 64 * kMiB;
    const EngineRig rig(options);
    Monitor monitor(*rig.runtime);
    rig.write(0, pattern(1, 4 * kMiB));
    rig.settle();
    monitor.note_failure({Fault::kNoSpace, "over quota"});
    rig.write(0, "too little to tell");
    EXPECT_EQ(monitor.condition().state, "full");
    EXPECT_EQ(monitor.condition().reason, "over quota");
    frees ? rig.discard(0, 4 * kMiB) : rig.write(4 * kMiB, pattern(2, 4 * kMiB));
    rig.settle();
    EXPECT_EQ(monitor.condition().state, "ok");
  }
}

}  // namespace
}  // namespace logstor::test
