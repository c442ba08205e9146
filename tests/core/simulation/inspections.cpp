// The Actions that change nothing that a user sees, and the start and the end of a trial.
#include <nlohmann/json.hpp>

#include "core/maintenance/compact/compact.h"
#include "core/maintenance/monitor/space.h"
#include "store/collect/global_collector.h"
#include "tests/core/simulation/actions.h"
#include "tests/support/status.h"

namespace logstor::test::simulation {

// A read that races with a write may have some blocks from before it and some from after.
Status Actions::verify(const File& file, Range range,
                       const std::function<std::vector<SharedImage>()>& candidates) {
  std::string found(range.length, '?');
  found.resize(TRY(file.read(range.offset, as_mutable_bytes(found))));
  const std::vector<SharedImage> images = locked(candidates);
  const auto ends_so = [&](const SharedImage& image) {
    return found.size() ==
           std::min(range.length, image->size - std::min(image->size, range.offset));
  };
  require(std::ranges::any_of(images, ends_so), "a read has the wrong length");
  for (size_t done = 0; done < found.size();) {
    const uint64_t offset = range.offset + done;
    const auto part = std::string_view(found).substr(done, kBlockSize - offset % kBlockSize);
    const auto has = [&](const SharedImage& image) {
      return image->read(offset, part.size()) == part;
    };
    require(std::ranges::any_of(images, has), "a read returned other bytes than were written");
    done += part.size();
  }
  trial_.coverage().add(images.size() > 1 ? "reads that raced with a change" : "other reads");
  return {};
}

void Actions::read_disk(Range range) {
  const size_t moment = locked([&] { return expected_.disk.now(); });
  trial_.call([&] {
    return verify(*open_disk(runtime()), range, [&] { return expected_.disk.since(moment); });
  });
}

void Actions::read_snapshot() {
  const uint32_t number = pick_snapshot();
  if (number != 0) read_snapshot(number, pick_range());
}

void Actions::read_snapshot(uint32_t number, Range range) {
  trial_.call([&]() -> Status {
    Result<std::unique_ptr<Image>> image = runtime().snapshots().open(VersionId{number});
    const bool may_be_gone = locked([&] {
      return !expected_.snapshots.contains(number) || expected_.snapshots.at(number).is_in_doubt;
    });
    if (may_be_gone && image.failed_with(Fault::kNotFound)) return {};
    return verify(*TRY(std::move(image)), range,
                  [&] { return expected_.snapshots.at(number).candidates; });
  });
}

void Actions::read_file() {
  const std::string path = pick_file();
  if (!path.empty()) read_file(path, {below(2) * below(kLargestFile / 2), below(kLargestFile)});
}

void Actions::read_file(const std::string& path, Range range) {
  const size_t moment = locked([&] { return expected_.files.now(); });
  // Any file that has had the name since, under whatever name it has gone on to have.
  const auto candidates = [&] {
    std::set<uint64_t> identities;
    std::set<SharedImage> images;
    for (const auto& files : expected_.files.since(moment)) {
      if (files->contains(path)) identities.insert(files->at(path).identity);
      for (const auto& [name, file] : *files) {
        if (identities.contains(file.identity)) images.insert(file.data);
      }
    }
    return std::vector(images.begin(), images.end());
  };
  trial_.call([&]() -> Status {
    Result<std::unique_ptr<InodeFile>> file = open(path);
    const auto states = locked([&] { return expected_.files.since(moment); });
    const bool may_be_gone = states.size() > 1 || !states.front()->contains(path);
    if (may_be_gone && file.failed_with(Fault::kNotFound)) return {};
    return verify(*TRY(std::move(file)), range, candidates);
  });
}

void Actions::read_all() {
  for (const uint64_t region : kRegions) {
    read_disk({region, kRegionSize});
    for (const auto& [number, snapshot] : expected_.snapshots) {
      read_snapshot(number, {region, kRegionSize});
    }
  }
  for (const auto& [path, file] : *expected_.files.state()) {
    if (file.identity != 0) read_file(path, {0, kLargestFile});
  }
}

// A run is over before the timers of the engine's threads are, so this does their work too.
void Actions::reclaim() {
  runtime().reclaimer().wake({});
  trial_.call([&]() -> Status {
    TRY(runtime().orphan_cleaner().work());
    for (uint64_t steps = 0; steps < 4; ++steps) TRY(runtime().reclaimer().step());
    return status_of(report_status(runtime()));
  });
}

void Actions::collect() {
  sphere::Store& store = runtime().store();
  const uint64_t before = store.collector().objects_reclaimed();
  const auto collect = [&] {
    return below(2) == 0 ? store.collector().collect_all()
                         : status_of(sphere::collect_globally(store.heap(), store.collector(),
                                                              sphere::Collection::kFull));
  };
  trial_.call(collect, {Fault::kNoSpace});
  if (store.collector().objects_reclaimed() != before) trial_.coverage().add("collections");
  std::ignore = store.heap().partitions.for_each(
      sphere::Regime::kSmallObjects,
      [&](sphere::PartitionId /*id*/, const sphere::PartitionEntry& entry) {
        if (entry.is_tenant()) trial_.coverage().add("partitions in shared blocks");
        return Status();
      });
}

void Actions::compact() {
  trial_.call(
      [&]() -> Status {
        if (TRY(logstor::compact(runtime())).moved_bytes != 0) trial_.coverage().add("compactions");
        return {};
      },
      {Fault::kBusy});
}

void Actions::pack() {
  trial_.call([&]() -> Status {
    if (TRY(runtime().packer().pack({}))) trial_.coverage().add("packings");
    return {};
  });
}

void Actions::copy_segment() {
  const auto& segments = trial_.store_options().segments;
  const std::string& path = segments[below(segments.size())].path;
  trial_.host().copy(path, path + ".copy");
}

void Actions::use_free_space() {
  // Metadata is stored twice, and three zones' worth of free sectors may be out of its reach.
  if (measure_space(runtime()).free_bytes < 448 * kKiB) return;
  const uint32_t last_snapshot = expected_.last_snapshot;
  take_snapshot();
  require(expected_.last_snapshot != last_snapshot, "a snapshot does not fit in the free space");
  require(write_disk({kRegions[1], kBlockSize}) == Outcome::kDone,
          "a write does not fit in the free space");
  trial_.coverage().add("uses of free space");
}

void Actions::checkpoint() {
  trial_.change([&] { return runtime().store().journal().checkpointer().checkpoint(); });
}

const Trial& used_store(uint64_t number) {
  constexpr uint64_t kStores = 16;
  static Coverage unseen;
  static std::array<std::unique_ptr<Trial>, kStores> stores;
  number %= kStores;
  std::unique_ptr<Trial>& store = stores[number];
  if (store) return *store;
  sphere::StoreOptions options = small_options(number % 2 == 1 ? 1280 * kKiB : 4 * kMiB);
  options.segments.push_back({sphere::SegmentId{7}, "second", kMiB});
  if (number % 4 >= 2) {
    options.cache_size = 160 * kKiB;
    options.log_size = 4 * kMiB;
  }
  if (number >= kStores - 2) options.known_features.clear();  // As an earlier release made it.
  store = std::make_unique<Trial>(options, number, unseen);
  Turns turns;
  Actions actions(*store, turns, number);
  for (int count = 0; count < 300; ++count) actions.act();
  actions.take_snapshot();
  actions.write_disk();
  for (const auto& segment : options.segments) store->host().remove(segment.path + ".copy");
  store->close();
  require(store->recover(), "a store that was closed is refused");
  store->close();
  return *store;
}

void conclude(Trial& trial, uint64_t seed, const std::function<void()>& after_crash) {
  Turns turns;
  Actions actions(trial, turns, seed);
  trial.expect_failed_flush_to_be_final();
  if (trial.is_running() && !trial.host().halted() && seed % 2 == 0) {
    trial.expect_to_work([&] {
      actions.write_disk();
      actions.write_file();
      actions.flush_disk();
      actions.flush_files();
    });
  }
  const bool was_cut = trial.end_session();
  if (after_crash) after_crash();
  if (!trial.recover()) return;
  if (was_cut && seed % 4 != 0) return;
  // Until the power is cut, the host's cache can hide what the fault has done.
  trial.scrub();
  trial.host().halt_after(seed / 4 % 40);
  for (int count = 0; count < 6; ++count) actions.act();
  trial.crash(true);
  require(trial.recover(), "the log is still damaged after a recovery");
}

}  // namespace logstor::test::simulation
