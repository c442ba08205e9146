#include "tests/core/simulation/actions.h"

#include "tests/support/namespace_rig.h"

namespace logstor::test::simulation {
namespace {

constexpr size_t kMostSnapshots = 3;
constexpr std::array<size_t, 3> kImportedSizes{100, 9000, 30'000};

void write_to(ModelImage& image, uint64_t offset, std::string_view data) {
  image.put(offset, data);
  image.size = std::max(image.size, offset + data.size());
}

const std::string& imported_directory() {
  static const ScratchDirectory directory;
  static const std::string path = [] {
    for (const size_t size : kImportedSizes)
      directory.put(std::to_string(size), pattern(size, size));
    return directory.path;
  }();
  return path;
}

}  // namespace

void Actions::act() {
  using Action = void (Actions::*)();
  static constexpr std::array<std::pair<uint64_t, Action>, 24> kShares{{
      {15, &Actions::write_disk},   {1, &Actions::write_much},
      {4, &Actions::discard_disk},  {8, &Actions::flush_disk},
      {4, &Actions::take_snapshot}, {3, &Actions::delete_snapshot},
      {3, &Actions::roll_back},     {4, &Actions::create_file},
      {10, &Actions::write_file},   {2, &Actions::shorten_file},
      {2, &Actions::rename_file},   {3, &Actions::remove_file},
      {1, &Actions::import},        {5, &Actions::flush_files},
      {8, &Actions::read_disk},     {6, &Actions::read_snapshot},
      {6, &Actions::read_file},     {4, &Actions::reclaim},
      {2, &Actions::collect},       {1, &Actions::checkpoint},
      {2, &Actions::compact},       {1, &Actions::discard_here_and_there},
      {2, &Actions::pack},          {2, &Actions::copy_segment},
  }};
  uint64_t roll = below(100);
  for (const auto& [share, action] : kShares) {
    if (roll < share) return (this->*action)();
    roll -= share;
  }
  trial_.scrub();
}

Actions::Range Actions::pick_range() {
  const uint64_t offset = kRegions[below(kRegions.size())] + below(32) * kBlockSize;
  if (below(4) == 0) return {offset + below(kBlockSize), 1 + below(2 * kBlockSize)};
  return {offset, (1 + below(8)) * kBlockSize};
}

uint32_t Actions::pick_snapshot() {
  const std::lock_guard lock(turns_.expectations);
  const auto& all = expected_.snapshots;
  if (all.empty()) return 0;
  const auto picked = std::next(all.begin(), static_cast<ptrdiff_t>(below(all.size())));
  return picked->second.is_in_doubt ? 0 : picked->first;
}

std::string Actions::pick_file() {
  const auto files = locked([&] { return expected_.files.state(); });
  std::vector<std::string> paths;
  for (const auto& [path, file] : *files) {
    if (file.identity != 0) paths.push_back(path);
  }
  return paths.empty() ? "" : paths[below(paths.size())];
}

Result<Place> Actions::place(std::string_view path) const {
  const size_t slash = path.find('/');
  if (slash == std::string_view::npos) return Place{kObjectsDirectory, path};
  const InodeId directory = TRY(names().look_up({kObjectsDirectory, path.substr(0, slash)})).id;
  return Place{directory, path.substr(slash + 1)};
}

Result<std::unique_ptr<InodeFile>> Actions::open(const std::string& path) const {
  return names().open(TRY(names().look_up(TRY(place(path)))).id);
}

template <class State>
Outcome Actions::change(Timeline<State>& timeline, const std::function<void(State&)>& edit,
                        const std::function<Outcome()>& attempt) {
  if (timeline.is_in_doubt()) return Outcome::kNotDone;
  State next = *timeline.state();
  edit(next);
  locked([&] { timeline.propose(std::move(next)); });
  const Outcome outcome = attempt();
  const std::lock_guard lock(turns_.expectations);
  if (outcome == Outcome::kDone) timeline.confirm();
  if (outcome == Outcome::kNotDone) timeline.retract();
  return outcome;
}

void Actions::write_disk() { write_disk(pick_range()); }
void Actions::write_much() { write_disk({kRegions[0], kRegionSize}); }

Outcome Actions::write_disk(Range range) {
  std::string data = pattern(random_(), range.length);
  // With CRC32C, a lost write of such a block would go unnoticed.
  if (range.offset % kBlockSize == 0 &&
      runtime().store().features().is_enabled(sphere::kXxh3Feature)) {
    for (size_t at = 0; at + kBlockSize <= data.size(); at += kBlockSize) {
      data.replace(at, kBlockSize, sphere::test::ending_in_own_crc(data.substr(at, kBlockSize)));
    }
  }
  const auto write = [&] { return runtime().disk().write(range.offset, as_bytes(data)); };
  const std::lock_guard turn(turns_.disk);
  const bool must_recycle =
      runtime().store().zones().blocks().available(AllocationPriority::kData) <= 0;
  const Outcome outcome = change<ModelImage>(
      expected_.disk, [&](ModelImage& disk) { disk.put(range.offset, data); },
      [&] { return trial_.change(write, {Fault::kNoSpace}); });
  if (must_recycle && outcome == Outcome::kDone) trial_.coverage().add("writes to recycled zones");
  return outcome;
}

// Whole blocks of one leaf, because a crash keeps or loses that much as one.
void Actions::discard_disk() {
  const uint64_t offset = offset_of(block_of(pick_range().offset));
  const uint64_t length = std::min((1 + below(40)) * kBlockSize, kLeafBytes - offset % kLeafBytes);
  discard_disk({offset, length});
}

void Actions::discard_here_and_there() {
  for (uint64_t at = 0; at < kRegionSize; at += 4 * kBlockSize) {
    discard_disk({kRegions[0] + at, 3 * kBlockSize});
  }
}

void Actions::discard_disk(Range range) {
  const auto discard = [&] { return runtime().disk().discard(range.offset, range.length); };
  const std::lock_guard turn(turns_.disk);
  change<ModelImage>(
      expected_.disk, [&](ModelImage& disk) { disk.put(range.offset, zeros(range.length)); },
      [&] { return trial_.change(discard, {Fault::kNoSpace}); });
}

void Actions::flush_disk() {
  const size_t moment = locked([&] { return expected_.disk.now(); });
  if (trial_.change([&] { return runtime().disk().flush(); }) != Outcome::kDone) return;
  locked([&] { expected_.disk.make_durable(moment); });
}

void Actions::take_snapshot() {
  if (locked([&] { return expected_.snapshots.size(); }) >= kMostSnapshots) delete_snapshot();
  const std::lock_guard turn(turns_.snapshots);
  const uint32_t number = expected_.last_snapshot + 1;
  const size_t moment = locked([&] { return expected_.disk.now(); });
  const auto create = [&]() -> Status {
    require(raw(TRY(runtime().snapshots().create())) == number, "a snapshot has the wrong number");
    return {};
  };
  const Outcome outcome = trial_.change(create, {Fault::kNoSpace});
  if (outcome == Outcome::kNotDone) return;
  const std::lock_guard lock(turns_.expectations);
  expected_.snapshots[number] = {expected_.disk.since(moment), outcome != Outcome::kDone, moment};
  if (outcome != Outcome::kDone) return;
  expected_.last_snapshot = number;
  expected_.disk.make_durable(moment);
  trial_.coverage().add("snapshots");
}

void Actions::delete_snapshot() {
  const std::lock_guard turn(turns_.snapshots);
  const VersionId number{pick_snapshot()};
  if (number == kNoVersion) return;
  const auto remove = [&] { return runtime().snapshots().remove({&number, 1}); };
  ExpectedSnapshot& snapshot = expected_.snapshots.at(raw(number));
  locked([&] { snapshot.is_in_doubt = true; });
  const Outcome outcome = trial_.change(remove, {Fault::kBusy});
  const std::lock_guard lock(turns_.expectations);
  if (outcome == Outcome::kNotDone) snapshot.is_in_doubt = false;
  if (outcome != Outcome::kDone) return;
  expected_.snapshots.erase(raw(number));
  trial_.coverage().add("deletions");
}

void Actions::roll_back() {
  const std::lock_guard snapshots_turn(turns_.snapshots);
  const VersionId number{pick_snapshot()};
  if (number == kNoVersion) return;
  std::vector<SharedImage> targets = expected_.snapshots.at(raw(number)).candidates;
  if (targets.size() > 1) {
    for (const uint64_t region : kRegions) {
      std::string found(kRegionSize, '?');
      const auto read = [&]() -> Status {
        return status_of(
            TRY(runtime().snapshots().open(number))->read(region, as_mutable_bytes(found)));
      };
      if (trial_.call(read) != Outcome::kDone) return;
      std::erase_if(targets,
                    [&](const auto& each) { return each->read(region, kRegionSize) != found; });
    }
    require(!targets.empty(), "a snapshot is not what the disk was");
  }
  const bool save = below(2) == 0 && expected_.snapshots.size() <= kMostSnapshots;
  const auto roll = [&] { return status_of(runtime().snapshots().roll_back(number, save)); };
  const std::lock_guard disk_turn(turns_.disk);
  const SharedImage left = expected_.disk.state();
  const size_t moment = expected_.disk.now() + 1;
  const Outcome outcome = change<ModelImage>(
      expected_.disk, [&](ModelImage& disk) { disk = *targets.front(); },
      [&] {
        return trial_.change(roll, {Fault::kBusy, save ? Fault::kNoSpace : Fault::kBusy});
      });
  if (outcome == Outcome::kNotDone) return;
  const std::lock_guard lock(turns_.expectations);
  const bool done = outcome == Outcome::kDone;
  if (save) {
    expected_.snapshots[expected_.last_snapshot + 1] = {
        {left}, !done, moment, done ? SIZE_MAX : moment};
  }
  if (!done) return;
  expected_.last_snapshot += save ? 1 : 0;
  expected_.disk.make_durable(moment);
  trial_.coverage().add("rollbacks");
}

void Actions::create_file() {
  const std::lock_guard turn(turns_.files);
  const Files& now = *expected_.files.state();
  const bool is_file = now.contains("own");
  const std::string path = is_file ? fmt::format("own/{}", below(5)) : "own";
  if (now.contains(path)) return;
  const auto create = [&]() -> Status {
    return status_of(
        names().create(TRY(place(path)), {is_file ? S_IFREG | 0644U : S_IFDIR | 0755U}));
  };
  change<Files>(
      expected_.files, [&](Files& all) { all[path] = {is_file ? ++expected_.last_identity : 0}; },
      [&] { return trial_.change(create, {Fault::kNoSpace}); });
}

void Actions::change_file(const std::string& path, const std::function<void(ModelImage&)>& edit,
                          const std::function<Status(File&)>& attempt, bool is_atomic) {
  if (path.empty()) return;
  const auto edit_file = [&](Files& all) {
    ModelImage data = *all.at(path).data;
    edit(data);
    all.at(path).data = std::make_shared<const ModelImage>(std::move(data));
  };
  change<Files>(expected_.files, edit_file, [&] {
    const auto use = [&]() -> Status { return attempt(*TRY(open(path))); };
    Status status;
    const Outcome outcome = trial_.change([&] { return status = use(); }, {Fault::kNoSpace});
    return is_atomic || !status.failed_with(Fault::kIo) ? outcome : Outcome::kUnknown;
  });
}

void Actions::write_file() {
  const uint64_t scale = below(2) == 0 ? kMaxContentSize / 2 : kLargestFile / 2;
  const uint64_t offset = below(scale);
  const std::string data = pattern(random_(), 1 + below(scale));
  const std::lock_guard turn(turns_.files);
  change_file(
      pick_file(), [&](ModelImage& file) { write_to(file, offset, data); },
      [&](File& file) { return file.write(offset, as_bytes(data)); });
}

void Actions::shorten_file() {
  const uint64_t size = below(3) == 0 ? 0 : below(kLargestFile / 2);
  const uint64_t offset = offset_of(block_of(size));
  const std::lock_guard turn(turns_.files);
  if (below(3) != 0) {
    return change_file(
        pick_file(), [&](ModelImage& file) { file.resize(size); },
        [&](File& file) { return file.resize(size); });
  }
  change_file(
      pick_file(), [&](ModelImage& file) { file.put(offset, zeros(4 * kBlockSize)); },
      [&](File& file) { return file.discard(offset, 4 * kBlockSize); }, false);
}

void Actions::rename_file() {
  const std::lock_guard turn(turns_.files);
  const std::string from = pick_file();
  const std::string to = fmt::format("{}/{}", from.substr(0, from.find('/')), below(5));
  if (from.empty() || from == to) return;
  const auto rename = [&]() -> Status {
    const Place source = TRY(place(from));
    return status_of(names().rename(source, TRY(place(to)), Renaming::kReplace));
  };
  change<Files>(
      expected_.files, [&](Files& all) { all[to] = all.extract(from).mapped(); },
      [&] { return trial_.change(rename, {Fault::kNoSpace}); });
}

void Actions::remove_file() {
  const std::lock_guard turn(turns_.files);
  if (const std::string path = pick_file(); !path.empty()) remove(path);
}

bool Actions::remove(const std::string& path) {
  const bool is_directory = path.find('/') == std::string::npos;
  const auto remove = [&]() -> Status {
    return status_of(
        names().remove(TRY(place(path)), is_directory ? Removal::kOfDirectory : Removal::kOfFile));
  };
  const auto erase = [&](Files& all) { all.erase(path); };
  return change<Files>(expected_.files, erase, [&] { return trial_.change(remove); }) ==
         Outcome::kDone;
}

void Actions::import() {
  const std::lock_guard turn(turns_.files);
  const Timeline<Files>::Shared before = expected_.files.state();
  for (const auto& [path, file] : *before) {
    if (path.starts_with("imported/") && !remove(path)) return;
  }
  if (before->contains("imported") && !remove("imported")) return;
  const auto add = [&](Files& all) {
    all["imported"] = {};
    for (const size_t size : kImportedSizes) {
      auto data = std::make_shared<ModelImage>();
      write_to(*data, 0, pattern(size, size));
      all[fmt::format("imported/{}", size)] = {++expected_.last_identity, data};
    }
  };
  const auto load = [&] {
    return status_of(import_tree(runtime(), imported_directory(), "imported"));
  };
  const auto attempt = [&] { return trial_.change(load, {Fault::kNoSpace}); };
  if (change<Files>(expected_.files, add, attempt) != Outcome::kDone) return;
  locked([&] { expected_.files.make_durable(expected_.files.now()); });
  trial_.coverage().add("imports");
}

void Actions::delete_all() {
  for (size_t count = 0; count < 4 * kMostSnapshots; ++count) delete_snapshot();
  const Timeline<Files>::Shared files = expected_.files.state();
  for (const auto& [path, file] : *files) {
    if (file.identity != 0) remove(path);
  }
}

void Actions::flush_files() {
  const size_t moment = locked([&] { return expected_.files.now(); });
  if (trial_.change([&] { return names().flush(); }) != Outcome::kDone) return;
  locked([&] { expected_.files.make_durable(moment); });
}

}  // namespace logstor::test::simulation
