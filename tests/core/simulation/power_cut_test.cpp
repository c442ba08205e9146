// Random work on a simulated disk, with the power cut at a random write, again and again.
#include "core/maintenance/compact/compact.h"
#include "tests/core/simulation/model.h"
#include "tests/support/engine_rig.h"

namespace logstor::test {
namespace {

constexpr uint64_t kCutsPerSeed = 20;
constexpr uint64_t kUsualSeeds = 100;
constexpr size_t kMostSnapshots = 6;

struct Coverage {
  uint64_t cuts = 0;
  uint64_t cuts_in_recovery = 0;
  uint64_t steals = 0;
  uint64_t log_laps = 0;
  uint64_t histories_undone = 0;
  uint64_t refusals = 0;
  uint64_t cuts_while_reaping = 0;
  uint64_t cuts_while_compacting = 0;
};

struct ModelSnapshot {
  std::string label;
  ModelImage image;

  bool operator==(const ModelSnapshot&) const = default;
};

struct World {
  ModelImage disk;
  std::map<uint32_t, ModelSnapshot> snapshots;
  uint32_t last_snapshot = 0;

  bool operator==(const World&) const = default;
};

ModelImage read_image(const Image& image) { return test::read_image(image, image.size()); }

World read_world(Runtime& runtime) {
  World world{read_image(*open_disk(runtime)), {}, MUST(runtime.catalog().read()).last_snapshot};
  VersionId number = kNoVersion;
  while (const std::optional<SnapshotInfo> info = MUST(runtime.snapshots().next_after(number))) {
    number = info->number;
    world.snapshots[raw(number)] = {info->label,
                                    read_image(*MUST(runtime.snapshots().open(number)))};
  }
  return world;
}

sphere::StoreOptions options_for(uint64_t seed) {
  sphere::StoreOptions options = small_options((seed % 3 == 0 ? 3 : 8) * kMiB);
  options.segments.push_back({sphere::SegmentId{7}, "second", 2 * kMiB});
  options.cache_size = (seed % 2 == 0 ? 160 : 256) * kKiB;
  options.log_size = (seed % 2 == 0 ? 4 : 3) * kMiB;
  options.debug_records = seed % 5 == 0;
  return options;
}

class Simulation {
 public:
  Simulation(uint64_t seed, Coverage& coverage)
      : random_(seed),
        coverage_(coverage),
        rig_(options_for(seed), seed, kMaxImageSize),
        model_({{kMaxImageSize, {}}, {}, 0}) {
    // Each region lies across a boundary between nodes at some level of the map.
    for (uint64_t count = 4 + below(24); count > 0; --count) {
      regions_.push_back(((1 + below(200)) << (18 + 8 * below(4))) - 64 * kKiB);
    }
  }

  void run() {
    for (uint64_t cuts = 0; cuts < kCutsPerSeed && !testing::Test::HasFailure();) {
      rig_.host.halt_after(below(4) == 0 ? below(30) : below(600));
      while (!rig_.host.halted()) act();
      // A killed process leaves unflushed writes behind, for a later cut to tear.
      const bool power_cut = below(5) != 0;
      crash(power_cut);
      recover();
      cuts += power_cut ? 1 : 0;
    }
    coverage_.log_laps += raw(store().journal().log().end()) / store().journal().log().capacity();
    expect_all_space_to_return();
  }

 private:
  uint64_t below(uint64_t limit) { return random_() % limit; }
  sphere::Store& store() const { return rig_.runtime->store(); }
  Snapshots& snapshots() const { return rig_.runtime->snapshots(); }

  // False if the call was refused. A call that the cut interrupted may or may not have happened.
  template <class T>
  bool may_have_happened(const Result<T>& result, bool may_be_refused = false) {
    if (result || rig_.host.halted()) return true;
    if (!may_be_refused || !result.failed_with(Fault::kNoSpace)) {
      throw std::runtime_error(result.error().message);
    }
    ++coverage_.refusals;
    return false;
  }

  template <class T>
  void add_durable(const Result<T>& result, Model<World>::Step step, bool may_be_refused = false) {
    if (!may_have_happened(result, may_be_refused)) return;
    model_.add(std::move(step));
    if (result) model_.make_durable();
  }

  std::pair<uint64_t, uint64_t> pick_range() {
    const uint64_t offset = regions_[below(regions_.size())] + below(40) * kBlockSize;
    if (below(4) == 0) return {offset + below(kBlockSize), 1 + below(3 * kBlockSize)};
    return {offset, (1 + below(below(12) == 0 ? 100 : 4)) * kBlockSize};
  }

  uint32_t pick_snapshot() {
    const auto& all = model_.now().snapshots;
    return std::next(all.begin(), static_cast<ptrdiff_t>(below(all.size())))->first;
  }

  void act() {
    const uint64_t roll = below(100);
    const size_t count = model_.now().snapshots.size();
    if (roll < 50) return write();
    if (roll < 58) return discard();
    if (roll < 66) return read();
    if (roll < 78) return add_durable(rig_.runtime->disk().flush(), [](World&) {});
    if (roll < 83) return count < kMostSnapshots ? snapshot() : remove();
    if (roll < 86 && count > 0) return remove();
    if (roll < 88 && count > 0) return roll_back();
    if (roll < 89) return resize();
    work_in_background();
  }

  void write() {
    const auto [offset, length] = pick_range();
    std::string data = pattern(random_(), length);
    if (below(8) == 0) std::fill_n(data.begin(), 1 + below(length), '\0');
    if (!may_have_happened(rig_.try_write(offset, data), true)) return;
    model_.add([offset = offset, data](World& world) {
      world.disk.put(offset, data);
      world.disk.size = std::max(world.disk.size, offset + data.size());
    });
  }

  // A discard goes in order of address, and a crash may keep any first part of it.
  void model_discard(uint64_t offset, uint64_t end) {
    const std::map<uint64_t, Block> blocks = model_.now().disk.blocks;
    for (const auto& [start, block] : blocks) {
      const uint64_t from = std::max(start, offset);
      const uint64_t to = std::min(start + kBlockSize, end);
      if (from < to) model_.add([=](World& world) { world.disk.put(from, zeros(to - from)); });
    }
  }

  void discard() {
    auto [offset, length] = pick_range();
    if (below(10) == 0) length = below(kMaxImageSize - offset) >> 8 * below(3);
    may_have_happened(rig_.runtime->disk().discard(offset, length));
    model_discard(offset, offset + length);
  }

  void resize() {
    const uint64_t size = below(3) == 0 ? pick_range().first : kMaxImageSize;
    may_have_happened(open_disk(*rig_.runtime)->resize(size));
    model_discard(size, kMaxImageSize);
    model_.add([size](World& world) { world.disk.size = size; });
  }

  void read() {
    const auto [offset, length] = pick_range();
    std::string found(length, '?');
    const Status status = rig_.runtime->disk().reader().read(offset, as_mutable_bytes(found));
    may_have_happened(status);
    if (status && found != model_.now().disk.read(offset, length)) {
      throw std::runtime_error("a read returned other bytes than were written");
    }
  }

  void snapshot() {
    const std::string label = below(2) == 0 ? "" : fmt::format("label-{}", random_());
    add_durable(
        snapshots().create(label.empty() ? std::nullopt : std::optional(label)),
        [label](World& world) {
          world.snapshots[++world.last_snapshot] = {label, world.disk};
        },
        true);
  }

  void remove() {
    const VersionId number{pick_snapshot()};
    add_durable(snapshots().remove({&number, 1}),
                [number](World& world) { world.snapshots.erase(raw(number)); });
  }

  void roll_back() {
    const uint32_t number = pick_snapshot();
    const bool save = below(2) == 0;
    add_durable(
        snapshots().roll_back(VersionId{number}, save),
        [number, save](World& world) {
          if (save) world.snapshots[++world.last_snapshot] = {"", world.disk};
          world.disk = world.snapshots.at(number).image;
        },
        save);
  }

  void work_in_background() {
    const uint64_t roll = below(12);
    if (roll == 0) {
      may_have_happened(store().journal().checkpointer().checkpoint());
    } else if (roll == 1 && below(2) == 0) {
      may_have_happened(compact(*rig_.runtime));
      coverage_.cuts_while_compacting += rig_.host.halted() ? 1U : 0U;
    } else if (roll < 4) {
      for (const auto id : store().heap().garbage_estimates.choose(UINT32_MAX, 2)) {
        may_have_happened(store().collector().collect(id));
      }
    } else {
      for (uint64_t steps = 1 + below(4); steps > 0; --steps) {
        may_have_happened(rig_.runtime->reclaimer().step());
      }
    }
  }

  void crash(bool power_cut) {
    if (rig_.runtime) coverage_.steals += store().journal().cache().counters().steals;
    power_cut ? rig_.host.cut_power() : rig_.host.kill_process();
    coverage_.cuts += power_cut ? 1 : 0;
    rig_.runtime.reset();
  }

  void recover() {
    while (below(3) == 0) {
      rig_.host.halt_after(below(2) == 0 ? below(20) : below(300));
      may_have_happened(Runtime::open(rig_.host, rig_.options));
      coverage_.cuts_in_recovery += rig_.host.halted() ? 1U : 0U;
      crash(below(5) != 0);
    }
    rig_.open();
    coverage_.histories_undone += store().recovery().histories_undone;
    coverage_.cuts_while_reaping += MUST(rig_.runtime->catalog().read()).reaping != 0 ? 1U : 0U;
    if (!model_.recover_to(read_world(*rig_.runtime))) {
      throw std::runtime_error("the store is in a state that it never was in since its last flush");
    }
    rig_.check();
    // Recovery must have mended every page that the crash left with one good copy.
    EXPECT_EQ(store().journal().cache().counters().healed, store().recovery().pages_healed);
  }

  void expect_all_space_to_return() {
    for (const auto& [number, snapshot] : model_.now().snapshots) rig_.remove(VersionId{number});
    rig_.discard(0, kMaxImageSize);
    rig_.settle();
    rig_.close();
    rig_.open();
    const CheckReport report = rig_.check();
    EXPECT_EQ(report.live_sectors, 0);
    EXPECT_EQ(report.census.garbage, 0);
    // The catalog, the head and the zone groups, with the nodes of the trees that lead to them.
    EXPECT_LE(report.census.objects, 17);
    EXPECT_EQ(MUST(store().heap().partitions.count(sphere::Regime::kZone)), 0);
    const uint64_t blocks_in_use = store().heap().blocks.total() - store().heap().blocks.free();
    EXPECT_LE(rig_.host.allocated_bytes("segment") + rig_.host.allocated_bytes("second"),
              blocks_in_use * store().heap().geometry.block_size());
  }

  std::mt19937_64 random_;
  Coverage& coverage_;
  EngineRig rig_;
  Model<World> model_;
  std::vector<uint64_t> regions_;
};

TEST(PowerCut, LeavesAStateThatExistedSinceTheLastFlushWithNothingLeaked) {
  Coverage seen;
  for_each_seed(kUsualSeeds, [&](uint64_t seed) { Simulation(seed, seen).run(); });
  fmt::print(
      "{} power cuts, {} in recovery, {} while reaping and {} while compacting; {} histories "
      "undone, {} steals, "
      "{} laps of the log, {} refusals for lack of space\n",
      seen.cuts, seen.cuts_in_recovery, seen.cuts_while_reaping, seen.cuts_while_compacting,
      seen.histories_undone, seen.steals, seen.log_laps, seen.refusals);
  if (sphere::test::seeds(kUsualSeeds).size() < kUsualSeeds) return;
  EXPECT_GE(seen.cuts, 2000);
  for (const uint64_t count :
       {seen.cuts_in_recovery, seen.cuts_while_reaping, seen.cuts_while_compacting,
        seen.histories_undone, seen.steals, seen.log_laps, seen.refusals}) {
    EXPECT_GE(count, 20) << "the simulation no longer reaches one of the cases above";
  }
}

}  // namespace
}  // namespace logstor::test
