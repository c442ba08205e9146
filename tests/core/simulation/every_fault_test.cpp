// Short workloads, with a fault moved through every I/O call that they make, in each way. A seed
// takes every kStride-th call, so that many seeds take them all, and further ones do so in other
// stores.
#include "tests/core/simulation/actions.h"
#include "tests/core/simulation/watchdog.h"

namespace logstor::test::simulation {
namespace {

constexpr uint64_t kStride = 24;

class EveryFault : public testing::Test {
 protected:
  // Makes the store from which each run of one round of seeds starts.
  using Prepare = std::function<void(Trial&, const Way&, uint64_t round)>;
  using Run = std::function<void(Trial&, uint64_t round)>;

  // `opened` has the fault wait until the store is open.
  void sweep(const Prepare& prepare, bool opened, const Run& run) {
    for_each_seed(usual_seeds_, [&](uint64_t seed) {
      const uint64_t round = (seed - 1) / kStride;
      for (const Way& way : kWays) {
        Trial origin(used_store(round + 2), round, unseen_);
        if (prepare) prepare(origin, way, round);
        for (uint64_t call = (seed - 1) % kStride;; call += kStride) {
          const std::string name = fmt::format("seed {}, {} at call {}", seed, way.name, call);
          const Watchdog watchdog(name);
          try {
            Trial trial(origin, round << 32 | call, seen_);
            trial.choose_host(way);
            if (opened) trial.open();
            trial.arm(way, call);
            run(trial, round);
            if (!trial.disarm()) break;
            seen_.add(way.name);
            if (!opened && trial.is_open()) trial.compare();
            Turns turns;
            if (opened && trial.is_open()) Actions(trial, turns, call).read_all();
            conclude(trial, call);
          } catch (const std::runtime_error& error) {
            throw std::runtime_error(name + ": " + error.what());
          }
        }
      }
    });
    seen_.print();
    if (HasFailure() || sphere::test::seeds(usual_seeds_).size() < usual_seeds_) return;
    for (const Way& way : kWays) seen_.expect({way.name}, 2);
  }

  using Script = std::vector<void (Actions::*)()>;

  static void play(Trial& trial, const Script& script, uint64_t round) {
    Turns turns;
    Actions actions(trial, turns, round);
    for (const auto action : script) (actions.*action)();
  }

  void sweep(const Script& script) {
    sweep({}, true, [&](Trial& trial, uint64_t round) { play(trial, script, round); });
  }

  // With commits to redo and, unless the fault to come is silent, torn pages and a history to undo.
  static void crash(Trial& trial, const Way& way, uint64_t round) {
    trial.open();
    play(trial,
         {&Actions::write_disk, &Actions::take_snapshot, &Actions::write_file,
          &Actions::flush_files, &Actions::write_disk, &Actions::flush_disk},
         round);
    if (way.is_silent()) {
      trial.write_past_the_log();
      return trial.crash(true);
    }
    History history = MUST(trial.runtime().store().begin());
    MUST(trial.runtime().catalog().modify(history, [](CatalogRecord& record) { record.disk = 0; }));
    trial.host().halt_after(4 + round % 30);
    std::ignore = trial.runtime().store().journal().cache().write_back();
    trial.host().halt_after(0);
    history.abort();
    trial.crash(true);
  }

  uint64_t usual_seeds_ = kStride;  // Fewer for the workloads that make many calls.
  Coverage seen_;
  Coverage unseen_;
};

TEST_F(EveryFault, InWritesDiscardsAndFlushesKeepsThePromises) {
  sweep({&Actions::write_disk, &Actions::read_disk, &Actions::flush_disk, &Actions::write_much,
         &Actions::flush_disk, &Actions::discard_disk, &Actions::write_disk, &Actions::flush_disk});
}

TEST_F(EveryFault, InASnapshotAndARollbackKeepsThePromises) {
  sweep({&Actions::write_disk, &Actions::take_snapshot, &Actions::write_disk, &Actions::roll_back,
         &Actions::write_disk, &Actions::roll_back, &Actions::read_snapshot});
}

TEST_F(EveryFault, InADeletionAndItsReapingKeepsThePromises) {
  sweep({&Actions::delete_snapshot, &Actions::reclaim, &Actions::write_disk,
         &Actions::delete_snapshot, &Actions::write_much, &Actions::reclaim});
}

TEST_F(EveryFault, InChangesToFilesKeepsThePromises) {
  sweep({&Actions::create_file, &Actions::write_file, &Actions::write_file, &Actions::flush_files,
         &Actions::rename_file, &Actions::shorten_file, &Actions::remove_file, &Actions::read_file,
         &Actions::reclaim, &Actions::flush_files});
}

TEST_F(EveryFault, InAnImportKeepsThePromises) { sweep({&Actions::import}); }

TEST_F(EveryFault, InACollectionKeepsThePromises) {
  usual_seeds_ = kStride / 3;
  sweep({&Actions::remove_file, &Actions::reclaim, &Actions::flush_files, &Actions::collect});
}

TEST_F(EveryFault, InACompactionKeepsThePromises) {
  usual_seeds_ = kStride / 6;
  sweep({&Actions::write_disk, &Actions::compact});
  seen_.expect({"compactions"}, 1);
}

TEST_F(EveryFault, InAPackingOfZonesKeepsThePromises) {
  usual_seeds_ = kStride / 6;
  sweep({&Actions::write_much, &Actions::flush_disk, &Actions::discard_here_and_there,
         &Actions::pack});
  seen_.expect({"packings"}, 1);
}

TEST_F(EveryFault, InACheckpointAndACloseKeepsThePromises) {
  sweep({}, true, [](Trial& trial, uint64_t round) {
    play(trial,
         {&Actions::write_disk, &Actions::flush_disk, &Actions::checkpoint, &Actions::write_file},
         round);
    trial.close();
  });
}

TEST_F(EveryFault, InARecoveryKeepsThePromises) {
  usual_seeds_ = kStride / 3;
  sweep(crash, false, [](Trial& trial, uint64_t /*round*/) { trial.open(); });
}

TEST_F(EveryFault, InPreeningACrashedStoreKeepsThePromises) {
  usual_seeds_ = kStride / 6;
  sweep(crash, false, [](Trial& trial, uint64_t /*round*/) { trial.preen(); });
}

}  // namespace
}  // namespace logstor::test::simulation
