// Several users and the engine's own threads at work on one store, until it meets a fault. A seed
// fixes the store, the fault and what each thread does, but not how the threads interleave.
#include <future>
#include <thread>

#include "tests/core/simulation/actions.h"
#include "tests/core/simulation/watchdog.h"

namespace logstor::test::simulation {
namespace {

constexpr uint64_t kUsualSeeds = 480;
constexpr uint64_t kThreads = 4;
constexpr uint64_t kActionsEach = 20;

// About how many of the calls in a run the fault can befall.
uint64_t calls_open_to(const Way& way) {
  if (way.mishap == Mishap::kFailedFlush) return 40;
  return way.mishap == Mishap::kFailedRead || way.mishap == Mishap::kFlippedRead ? 250 : 150;
}

void run(uint64_t seed, Coverage& coverage) {
  const Watchdog watchdog(fmt::format("seed {}", seed));
  std::mt19937_64 random(seed);
  Trial trial(used_store(random()), seed, coverage);
  // A device that takes no time would let each thread finish before the next has begun.
  trial.host().observe([calls = std::make_shared<std::atomic<uint64_t>>(seed),
                        period = 5 + random() % 20](const SimulatedDisk::Request& /*request*/) {
    if (++*calls % period == 0) std::this_thread::sleep_for(std::chrono::microseconds(1));
    return Status();
  });
  trial.open(true);
  // As if it never got a core. Otherwise so few runs fill the cache that none may come to steal.
  if (seed % 4 == 0) trial.runtime().store().journal().stop_thread();
  // One run in four has a power cut, and one in twenty has no fault.
  const uint64_t roll = random() % 20;
  const Way& way = kWays[roll < 5 ? 0 : 1 + random() % (kWays.size() - 1)];
  if (roll != 19) trial.arm(way, random() % calls_open_to(way));

  Turns turns;
  std::vector<std::future<void>> threads;
  threads.reserve(kThreads);
  for (uint64_t thread = 0; thread < kThreads; ++thread) {
    threads.push_back(std::async(std::launch::async, [&, own_seed = random()] {
      Actions actions(trial, turns, own_seed);
      for (uint64_t count = 0; count < kActionsEach; ++count) actions.act();
    }));
  }
  for (std::future<void>& thread : threads) thread.get();
  coverage.add(trial.disarm() ? way.name : "no fault");
  conclude(trial, random());
}

TEST(Threads, KeepThePromisesThroughAnyOneFault) {
  Coverage seen;
  for_each_seed(kUsualSeeds, [&](uint64_t seed) { run(seed, seen); });
  seen.print();
  if (HasFailure() || sphere::test::seeds(kUsualSeeds).size() < kUsualSeeds) return;
  for (const Way& way : kWays) seen.expect({way.name}, 5);
  seen.expect({"no fault", "snapshots", "rollbacks", "deletions", "imports", "collections",
               "compactions", "scrubs", "steals", "writes to recycled zones",
               "refusals for lack of space", "reads that raced with a change",
               "stores stopped by a failed flush", "errors from the device"},
              10);
}

}  // namespace
}  // namespace logstor::test::simulation
