#include <future>

#include "core/check/scrub/scrub.h"
#include "tests/support/sample_rig.h"

namespace logstor::test {
namespace {

void meddle(const SampleRig& rig, const ScratchDirectory& source, uint64_t seed) {
  std::mt19937_64 random(seed);
  Snapshots& snapshots = rig.runtime->snapshots();
  for (uint64_t step = 0; step < 200; ++step) {
    const std::string path = fmt::format("two/{}", random() % 20);
    rig.write(random() % 100 * kLeafBytes, pattern(step, kBlockSize));
    if (!rig.try_put(path, pattern(step, random() % 40'000))) rig.unlink(path);
    if (step % 3 == 0) rig.flush();
    if (step % 7 == 0) rig.discard(random() % 100 * kLeafBytes, 10 * kLeafBytes);
    if (step % 10 == 0) rig.snapshot();
    if (step % 15 == 14) rig.remove(MUST(snapshots.next_after({}))->number);
    if (step % 35 == 0) MUST(snapshots.roll_back(MUST(snapshots.next_after({}))->number, true));
    if (step % 20 == 0) rig.settle();
    if (step % 50 == 0) MUST(import_tree(*rig.runtime, source.path, std::to_string(step), {}));
  }
}

TEST(BusyScrub, FindsNothingWrongBesideEveryKindOfChange) {
  const ScratchDirectory source;
  source.put("small", "text");
  source.put("folder/large", pattern(1, 50'000));
  for_each_seed(3, [&](uint64_t seed) {
    sphere::StoreOptions options = small_options(32 * kMiB);
    options.background_threads = true;
    const SampleRig rig(seed, options);
    rig.make_directory("two");
    std::future<void> meddling = std::async(std::launch::async, [&] { meddle(rig, source, seed); });
    do {
      const ScrubReport report = MUST(scrub(*rig.runtime, {}));
      EXPECT_TRUE(report.is_clean())
          << (report.damage.kept().empty() ? "a page" : report.damage.kept()[0].text());
      EXPECT_EQ(report.healed, 0);
    } while (meddling.wait_for(std::chrono::seconds(0)) != std::future_status::ready);
    meddling.get();
  });
}

}  // namespace
}  // namespace logstor::test
