// Random object graphs against a model, with the power cut anywhere.
#include "tests/store/simulation/mutator.h"

namespace sphere::api {
namespace {

constexpr uint64_t kSteps = 3000;

// How often the seeds, together, met each thing that they are meant to meet.
using Tally = std::map<std::string, uint64_t>;

StoreOptions options_for(uint64_t seed) {
  StoreOptions options = small_options(seed % 4 == 0 ? 2 * kMiB : 16 * kMiB);
  options.log_size = 4 * kMiB;
  options.history_wait = {};
  options.kinds = {{kStridedKind, "strided", [](const Layout& layout, uint64_t offset) {
                      return offset / kReferenceSize % layout.info == 0;
                    }}};
  options.regimes = {{kFirstOwnRegime, [](const Layout& layout) { return layout.size % 5 == 0; },
                      [](uint64_t live, uint64_t garbage) { return garbage > live / 4; },
                      [](const auto& left, const auto& right) { return left.pid > right.pid; }}};
  return options;
}

class Simulation {
 public:
  Simulation(uint64_t seed, Tally& tally)
      : rig_(seed, options_for(seed)), mutator_(rig_, seed), tally_(tally) {}

  void run() {
    plan_a_cut();
    for (uint64_t step = 0; step < kSteps && !testing::Test::HasFailure(); ++step) {
      SCOPED_TRACE(fmt::format("step {}", step));
      const Status acted = act();
      if (rig_.disk.halted()) {
        ++tally_["cuts in " + activity_];
        recover();
        plan_a_cut();
      } else if (acted.failed_with(Fault::kNoSpace)) {
        ++tally_["refusals for lack of space"];
      } else {
        MUST(within(activity_, acted));
      }
    }
    recover();
    let_everything_go();
  }

 private:
  void plan_a_cut() { rig_.disk.halt_after(mutator_.below(2500)); }

  Status act() {
    activity_ = "histories and loads";
    if (!mutator_.one_in(15)) return mutator_.step();
    if (mutator_.one_in(8)) rig_.disk.halt_after(mutator_.below(40));
    switch (mutator_.below(8)) {
      case 0:
        activity_ = "evolution";
        TRY(mutator_.end_histories());
        return mutator_.evolve();
      case 1:
        activity_ = "global collection";
        return collect_exactly();
      case 2:
        activity_ = "global collection";
        return collect_beside_histories();
      case 3:
        activity_ = "checkpoints";
        TRY(rig_.inside().journal().checkpointer().checkpoint());
        return mutator_.model.compare(*rig_.store, mutator_.held());
      default:
        activity_ = "partition collection";
        return collect_partitions();
    }
  }

  Status collect_partitions() {
    const LogWriter& log = rig_.inside().journal().log();
    for (const PartitionId id : rig_.heap().garbage_estimates.choose(8, 3)) {
      if (mutator_.has_histories() && log.used() > log.capacity() / 2) break;
      TRY(rig_.inside().collector().collect(id));
    }
    return {};
  }

  Status collect_exactly() {
    TRY(mutator_.end_histories());
    tally_["objects reclaimed globally"] += TRY(rig_.store->collect()).reclaimed_objects;
    TRY(mutator_.model.compare(*rig_.store, mutator_.held()));
    mutator_.model.forget_garbage(mutator_.held());
    uint64_t pieces = 0;
    for (const PartitionId id : TRY(rig_.heap().object_partitions())) {
      for (const IndirectoryEntry& entry : TRY(rig_.heap().objects.indirectory(id))) {
        const Kind kind = entry.shape().kind;
        if (kind == kForward) ++tally_["forwards"];
        if (!entry.is_free() && kind != kForward && kind != kDescriptor) ++pieces;
      }
    }
    EXPECT_EQ(pieces, mutator_.model.pieces());
    const CollectionReport left = TRY(rig_.store->collect(Collection::kDryRun));
    EXPECT_EQ(left.garbage_objects, 0);
    tally_["most pieces alive"] = std::max(tally_["most pieces alive"], pieces);
    return {};
  }

  // The mutator runs wherever the collector reports, and sometimes stops it there.
  Status collect_beside_histories() {
    TRY(mutator_.end_histories());
    const auto meanwhile = [&](std::string_view stage, uint64_t, uint64_t) -> Status {
      for (uint64_t steps = mutator_.below(stage == "marking" ? 30 : 3); steps != 0; --steps) {
        TRY(mutator_.step());
      }
      if (stage == "sweeping") TRY(mutator_.end_histories());
      return mutator_.one_in(60) ? fail(Fault::kDenied, "stopped") : Status();
    };
    const Result<CollectionReport> report =
        rig_.store->collect(static_cast<Collection>(mutator_.below(4)), meanwhile);
    if (!report && !report.failed_with(Fault::kDenied)) return Failure(report.error());
    return mutator_.model.compare(*rig_.store, mutator_.held());
  }

  void recover() {
    for (bool opened = false; !opened;) {
      mutator_.one_in(4) ? rig_.disk.kill_process() : rig_.disk.cut_power();
      mutator_.stop();
      rig_.store.reset();
      const bool pending_deletion = mutator_.one_in(3);
      if (pending_deletion) rig_.disk.halt_after(mutator_.below(60));
      Result<std::unique_ptr<sphere::Store>> store = sphere::Store::open(rig_.disk, rig_.options);
      if (rig_.disk.halted()) {
        ++tally_["cuts in recovery"];
        continue;
      }
      rig_.store = Access::wrap(MUST(std::move(store)));
      rig_.disk.halt_after(UINT32_MAX);
      opened = true;
    }
    tally_["histories undone"] += rig_.inside().recovery().histories_undone;
    rig_.check();
    const std::optional<Model> doubt = std::exchange(mutator_.doubt, std::nullopt);
    if (doubt && !mutator_.model.compare(*rig_.store, {})) mutator_.model = *doubt;
    MUST(mutator_.model.compare(*rig_.store, {}));
  }

  void let_everything_go() {
    rig_.set_root({});
    MUST(rig_.store->collect());
    rig_.reopen();
    EXPECT_EQ(rig_.check(), 0);
    EXPECT_THAT(MUST(rig_.heap().object_partitions()), testing::IsEmpty());
  }

  ApiRig rig_;
  Mutator mutator_;
  Tally& tally_;
  std::string activity_;
};

TEST(ObjectGraphs, NothingReachableIsLostAndNothingUnreachableStays) {
  Tally tally;
  test::for_each_seed(10, [&](uint64_t seed) { Simulation(seed, tally).run(); });
  for (const auto& [what, count] : tally) fmt::print("{}: {}\n", what, count);
}

}  // namespace
}  // namespace sphere::api
