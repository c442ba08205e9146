// Random work on clones and received streams, with the power cut at a random write, again and
// again.
#include <spdlog/spdlog.h>

#include "core/maintenance/compact/compact.h"
#include "tests/core/simulation/model.h"
#include "tests/support/streams.h"

namespace logstor::test {
namespace {

constexpr uint64_t kBranchingSeeds = 60;

struct BranchingCoverage {
  uint64_t cuts = 0;
  uint64_t cuts_while_receiving = 0;
  uint64_t cuts_while_branching = 0;
  uint64_t incrementals = 0;
  uint64_t refusals = 0;
};

// The tree changes durably, and each writable image reaches the disk at its own pace.
struct Family {
  struct Snapshot {
    ModelImage image;
    VersionId sent_as = kNoVersion;
  };

  std::map<VersionId, Snapshot> snapshots;
  std::map<std::string, Model<ModelImage>> volumes;  // The disk has the empty name.
  uint32_t last_snapshot = 0;

  void add_snapshot(const ModelImage& image, VersionId sent_as = kNoVersion) {
    snapshots[VersionId{++last_snapshot}] = {image, sent_as};
  }
};

class Branching {
 public:
  Branching(uint64_t seed, BranchingCoverage& coverage)
      : random_(seed),
        coverage_(coverage),
        rig_(small_options((seed % 3 == 0 ? 3 : 12) * kMiB), seed),
        sender_(small_options(16 * kMiB), seed) {
    family_.volumes.emplace("", ModelImage{kTiB, {}});
  }

  void run() {
    for (int cuts = 0; cuts < 15 && !testing::Test::HasFailure(); ++cuts) {
      rig_.host.halt_after(below(4) == 0 ? below(20) : below(200));
      while (!rig_.host.halted()) act();
      recover();
    }
    for (const auto& [name, model] : family_.volumes) {
      if (!name.empty()) MUST(clones().remove(name));
    }
    for (const auto& [number, snapshot] : family_.snapshots) rig_.remove(number);
    rig_.discard(0, kMaxImageSize);
    rig_.settle();
    EXPECT_EQ(rig_.check().live_sectors, 0);
    EXPECT_EQ(MUST(rig_.runtime->catalog().read()).hidden_count, 0);
  }

 private:
  using Effect = std::function<void(Family&)>;

  uint64_t below(uint64_t limit) { return random_() % limit; }
  Clones& clones() const { return rig_.runtime->clones(); }
  Snapshots& snapshots() const { return rig_.runtime->snapshots(); }
  template <class Map>
  typename Map::key_type pick(const Map& all) {
    return std::next(all.begin(), static_cast<ptrdiff_t>(below(all.size())))->first;
  }
  uint64_t pick_offset() { return (below(3) << 34) + (48 + below(32)) * kBlockSize; }
  std::string pick_data() {
    return pattern(random_(), (1 + below(below(8) == 0 ? 240 : 4)) * kBlockSize);
  }
  Result<VersionId> image_of(const std::string& name) const {
    return name.empty() ? kDiskImage : TRY(clones().find(name)).image;
  }
  Result<std::unique_ptr<Image>> open(const std::string& name) const {
    return clones().open(TRY(image_of(name)));
  }

  // What a cut interrupted may or may not have happened. Only what adds something may be refused.
  void settle(const std::function<Status()>& call, const Effect& effect, bool adds = false) {
    const Status outcome = call();
    if (outcome) return effect(family_);
    if (rig_.host.halted()) return effect(perhaps_.emplace(family_));
    if (!adds || !outcome.failed_with(Fault::kNoSpace))
      throw std::runtime_error(outcome.error().message);
    ++coverage_.refusals;
  }
  template <class T>
  static Status status_of(const Result<T>& result) {
    return result ? Status() : Failure(result.error());
  }

  void act() {
    const uint64_t roll = below(100);
    const std::string name = pick(family_.volumes);
    if (roll < 45) return write(name);
    if (roll < 52) return discard(name);
    if (roll < 62) {
      return settle([&]() -> Status { return TRY(open(name))->flush(); },
                    [&](Family& family) { family.volumes.at(name).make_durable(); });
    }
    if (roll < 68 && family_.snapshots.size() < 6) return take_stream();
    if (roll < 88) return branch(name);
    if (roll < 89) return settle([&] { return status_of(compact(*rig_.runtime)); }, [](Family&) {});
    settle([&] { return status_of(rig_.runtime->reclaimer().step()); }, [](Family&) {});
  }

  void write(const std::string& name) {
    const uint64_t offset = pick_offset();
    const std::string data = pick_data();
    settle([&]() -> Status { return TRY(open(name))->write(offset, as_bytes(data)); },
           [&](Family& family) {
             family.volumes.at(name).add([=](ModelImage& image) { image.put(offset, data); });
           },
           true);
  }

  void discard(const std::string& name) {
    const uint64_t offset = pick_offset();
    settle([&]() -> Status { return TRY(open(name))->discard(offset, kBlockSize); },
           [&](Family& family) {
             family.volumes.at(name).add(
                 [=](ModelImage& image) { image.put(offset, zeros(kBlockSize)); });
           },
           true);
  }

  void branch(const std::string& name) {
    const uint64_t roll = below(7);
    const std::string other = fmt::format("clone-{}", random_());
    const auto save = [&](Family& family) {
      family.volumes.at(name).make_durable();
      family.add_snapshot(family.volumes.at(name).now());
    };
    const VersionId number = family_.snapshots.empty() ? kNoVersion : pick(family_.snapshots);
    if (number == kNoVersion || (roll < 2 && family_.snapshots.size() < 6)) {
      settle([&]() -> Status { return status_of(snapshots().create({}, TRY(image_of(name)))); },
             save, true);
    } else if (roll < 4 && family_.volumes.size() < 4) {
      settle(
          [&] { return status_of(clones().create(number, other)); },
          [&](Family& family) { family.volumes.emplace(other, family.snapshots.at(number).image); },
          true);
    } else if (roll == 3 && !name.empty()) {
      settle([&] { return clones().rename(name, other); },
             [&](Family& family) {
               family.volumes.emplace(other, family.volumes.extract(name).mapped());
             });
    } else if (roll == 4 && !name.empty()) {
      settle([&] { return clones().remove(name); },
             [&](Family& family) { family.volumes.erase(name); });
    } else if (roll == 5) {
      const bool saving = below(2) == 0;
      settle(
          [&]() -> Status {
            return status_of(snapshots().roll_back(number, saving, TRY(image_of(name))));
          },
          [&](Family& family) {
            if (saving) save(family);
            family.volumes.at(name) = Model(family.snapshots.at(number).image);
          },
          saving);
    } else {
      settle(
          [&] {
            return snapshots().remove({&number, 1});
          },
          [&](Family& family) { family.snapshots.erase(number); });
    }
    coverage_.cuts_while_branching += rig_.host.halted() ? 1U : 0U;
  }

  void take_stream() {
    sender_.write(pick_offset(), pick_data());
    sender_.discard(pick_offset(), below(40) * kBlockSize);
    const VersionId sent = sender_.snapshot();
    const VersionId base = family_.snapshots.empty()
                               ? kNoVersion
                               : family_.snapshots.at(pick(family_.snapshots)).sent_as;
    const std::string stream = stream_of(*sender_.runtime, {sent, base});
    const ModelImage image = read_image(*open_disk(*sender_.runtime), kTiB);
    if (below(4) == 0) {
      EXPECT_FALSE(
          receive(*rig_.runtime, reading(std::string_view(stream).substr(0, stream.size() - 1))));
    } else {
      settle([&] { return status_of(receive(*rig_.runtime, reading(stream))); },
             [&](Family& family) { family.add_snapshot(image, sent); }, true);
    }
    coverage_.incrementals += base != kNoVersion ? 1 : 0;
    coverage_.cuts_while_receiving += rig_.host.halted() ? 1U : 0U;
  }

  bool is_found(Family& family) const {
    const CatalogRecord catalog = MUST(rig_.runtime->catalog().read());
    const auto snapshot_matches = [&](const auto& each) {
      const auto image = snapshots().open(each.first);
      return image && read_image(**image, (*image)->size()) == each.second.image;
    };
    const auto volume_matches = [&](auto& each) {
      const auto image = open(each.first);
      return image && each.second.recover_to(read_image(**image, (*image)->size()));
    };
    return catalog.last_snapshot == family.last_snapshot &&
           catalog.snapshot_count == family.snapshots.size() &&
           rig_.runtime->volumes().all().size() == family.volumes.size() &&
           std::ranges::all_of(family.snapshots, snapshot_matches) &&
           std::ranges::all_of(family.volumes, volume_matches);
  }

  void recover() {
    for (bool again = true; again; ++coverage_.cuts) {
      rig_.host.cut_power();
      rig_.runtime.reset();
      again = below(3) == 0;
      if (!again) continue;
      rig_.host.halt_after(below(100));
      EXPECT_TRUE(Runtime::open(rig_.host, rig_.options) || rig_.host.halted());
    }
    rig_.open();
    if (perhaps_ && is_found(*perhaps_)) {
      family_ = *perhaps_;
    } else if (!is_found(family_)) {
      throw std::runtime_error("the store is in a state that it never was in since its last flush");
    }
    perhaps_.reset();
    rig_.check();
  }

  std::mt19937_64 random_;
  BranchingCoverage& coverage_;
  EngineRig rig_;
  EngineRig sender_;
  Family family_;
  std::optional<Family> perhaps_;
};

TEST(PowerCut, LeavesEachCloneAtOneMomentAndEachStreamWholeOrAbsent) {
  spdlog::set_level(spdlog::level::err);  // Each cut under a scratch image has a warning.
  BranchingCoverage seen;
  for_each_seed(kBranchingSeeds, [&](uint64_t seed) { Branching(seed, seen).run(); });
  fmt::print(
      "{} power cuts, {} while receiving and {} while branching; {} incrementals, {} refusals\n",
      seen.cuts, seen.cuts_while_receiving, seen.cuts_while_branching, seen.incrementals,
      seen.refusals);
  if (sphere::test::seeds(kBranchingSeeds).size() < kBranchingSeeds) return;
  for (const uint64_t count :
       {seen.cuts_while_receiving, seen.cuts_while_branching, seen.incrementals, seen.refusals})
    EXPECT_GE(count, 20) << "the simulation no longer reaches one of the cases above";
}

}  // namespace
}  // namespace logstor::test
