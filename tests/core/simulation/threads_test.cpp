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
  // One run in four has a power cut, and one in ten has no fault while it runs.
  const uint64_t roll = random() % 20;
  const Way& way = kWays[roll < 5 ? 0 : 1 + random() % (kWays.size() - 1)];
  const bool has_fault = roll < 18;
  trial.choose_host(way);
  trial.open(true);
  // As if it never got a core. Otherwise so few runs fill the cache that none may come to steal.
  if (seed % 4 == 0) trial.runtime().store().journal().stop_thread();
  if (has_fault) trial.arm(way, random() % calls_open_to(way));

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
  const bool has_struck = trial.disarm();
  coverage.add(has_struck ? way.name : "no fault");
  if (!has_struck) Actions(trial, turns, random()).use_free_space();
  conclude(trial, random(), [&] {
    if (has_struck && way.mishap) return;  // One fault at a time, apart from a power cut.
    try_old_copies(trial, random());
    try_a_lost_page(trial, random());
  });
}

TEST(Threads, KeepThePromisesThroughAnyOneFault) {
  Coverage seen;
  for_each_seed(kUsualSeeds, [&](uint64_t seed) { run(seed, seen); });
  seen.print();
  if (HasFailure() || sphere::test::seeds(kUsualSeeds).size() < kUsualSeeds) return;
  for (const Way& way : kWays) seen.expect({way.name}, 5);
  seen.expect({"no fault",
               "snapshots",
               "rollbacks",
               "deletions",
               "imports",
               "collections",
               "compactions",
               "scrubs",
               "steals",
               "writes to recycled zones",
               "refusals for lack of space",
               "reads that raced with a change",
               "stores stopped by a failed flush",
               "errors from the device",
               "packings",
               "partitions in shared blocks",
               "uses of free space",
               "old copies refused",
               "old copies that the log completes",
               "lost pages"},
              10);
  seen.expect({"deletions that met damage"}, 2);
}

}  // namespace
}  // namespace logstor::test::simulation
