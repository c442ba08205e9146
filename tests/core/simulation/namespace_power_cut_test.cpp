// Random work on namespaces and the disk together, with the power cut at a random write.
#include <random>

#include "core/maintenance/compact/compact.h"
#include "store/collect/global_collector.h"
#include "tests/core/simulation/model.h"
#include "tests/support/namespace_rig.h"

namespace logstor::test {
namespace {

constexpr uint64_t kTreeCutsPerSeed = 15;
constexpr uint64_t kTreeSeeds = 60;

struct ModelNode {
  uint32_t mode = 0;
  ModelImage data{};
  Xattrs xattrs{};

  bool operator==(const ModelNode&) const = default;
};

using Paths = std::map<std::string, ModelNode>;

bool is_within(const std::string& path, const std::string& top) {
  return (path + '/').starts_with(top + '/');
}

// Takes a node and all below it out, by their paths from there.
Paths take(Paths& all, const std::string& top) {
  Paths taken;
  std::erase_if(all, [&](const auto& each) {
    return is_within(each.first, top) &&
           taken.emplace(each.first.substr(top.size()), each.second).second;
  });
  return taken;
}

void graft(Paths& all, const std::string& top, const Paths& branch) {
  for (const auto& [path, inode] : branch) all[top + path] = inode;
}

void write_to(ModelImage& image, uint64_t offset, const std::string& data) {
  image.put(offset, data);
  image.size = std::max(image.size, offset + data.size());
}

struct TreeCoverage {
  uint64_t cuts = 0;
  uint64_t refusals = 0;
  uint64_t imports = 0;
  uint64_t cuts_in_imports = 0;
  uint64_t cuts_with_orphans = 0;
  uint64_t histories_undone = 0;
};

// The tree that is imported.
struct Sample {
  Sample() {
    for (const size_t size : {0U, 100U, 9000U, 30'000U, 90'000U}) {
      const std::string name = fmt::format("/f{}", size);
      const std::string file = directory.put(name, pattern(size, size));
      EXPECT_EQ(::chmod(file.c_str(), 0600), 0);
      paths[name].mode = S_IFREG | 0600;
      write_to(paths[name].data, 0, pattern(size, size));
    }
    EXPECT_EQ(::chmod(directory.path.c_str(), 0700), 0);
    paths[""].mode = S_IFDIR | 0700;
  }

  ScratchDirectory directory;
  Paths paths;
};

sphere::StoreOptions tree_options_for(uint64_t seed) {
  sphere::StoreOptions options = small_options(seed % 3 == 0 ? 2560 * kKiB : 12 * kMiB);
  options.cache_size = (seed % 2 == 0 ? 160 : 256) * kKiB;
  options.log_size = (seed % 2 == 0 ? 4 : 3) * kMiB;
  return options;
}

class TreeSimulation {
 public:
  TreeSimulation(uint64_t seed, const Sample& sample, TreeCoverage& coverage)
      : random_(seed), sample_(sample), coverage_(coverage), rig_(tree_options_for(seed), seed) {}

  void run() {
    for (uint64_t cuts = 0; cuts < kTreeCutsPerSeed && !testing::Test::HasFailure(); ++cuts) {
      rig_.host.halt_after(below(4) == 0 ? below(30) : below(900));
      while (!rig_.host.halted()) act();
      coverage_.cuts_with_orphans += orphan_ ? 1U : 0U;
      orphan_.reset();
      crash();
      recover();
    }
    rig_.empty("");
    rig_.discard(0, kMaxImageSize);
    rig_.settle();
    const CheckReport report = rig_.check();
    EXPECT_EQ(report.live_sectors, 0);
    EXPECT_EQ(report.census.garbage, 0);
    EXPECT_LE(report.census.objects, 20);
  }

 private:
  uint64_t below(uint64_t limit) { return random_() % limit; }
  const Paths& now() const { return model_.now(); }

  // Whether the call succeeded. It may fail only for the cut, or for space if `may_be_refused`.
  template <class T>
  bool worked(const Result<T>& result, bool may_be_refused = true) {
    if (result || rig_.host.halted()) return result.has_value();
    if (!may_be_refused || !result.failed_with(Fault::kNoSpace))
      throw std::runtime_error(result.error().message);
    ++coverage_.refusals;
    return false;
  }

  // Empty if there is none.
  std::string pick(uint32_t type = 0) {
    std::vector<std::string> paths;
    for (const auto& [path, inode] : now()) {
      if (type == 0 || (inode.mode & S_IFMT) == type) paths.push_back(path);
    }
    return paths.empty() ? "" : paths[below(paths.size())];
  }

  std::string pick_name() {
    const uint64_t number = below(12);
    return number < 2 ? std::string(kAlikeNames[number]) : std::string(number * number, 'n');
  }

  bool is_empty(const std::string& path) const {
    const auto next = now().lower_bound(path + '/');
    return next == now().end() || !is_within(next->first, path);
  }

  std::pair<uint64_t, uint64_t> pick_range() {
    const uint64_t roll = below(10);
    if (roll < 5) return {below(9000), 1 + below(7000)};
    if (roll < 9) return {below(400 * kKiB), 1 + below(below(4) == 0 ? 250 * kKiB : 20 * kKiB)};
    return {(1 + below(3)) << (26 + 8 * below(3)), 1 + below(9000)};
  }

  void act() {
    const uint64_t roll = below(100);
    if (roll < 18) return create();
    if (roll < (now().size() > 50 ? 40 : 26)) return remove();
    if (roll < 46) return rename();
    if (roll < 72) return change_file();
    if (roll < 76) return set_attributes();
    if (roll < 80) return use_orphan();
    if (roll < 81) return import();
    if (roll < 85) return use_disk();
    if (roll < 93) return work_in_background();
    if (worked(rig_.names().flush(), false)) model_.make_durable();
  }

  void create() {
    const std::string directory = below(30) == 0 ? "" : pick(S_IFDIR);
    const std::string path =
        directory.empty() ? fmt::format("ns{}", below(3)) : directory + '/' + pick_name();
    if (now().contains(path)) return;
    NewInode wanted{directory.empty() || below(4) == 0 ? S_IFDIR | 0755U : S_IFREG | 0644U};
    if (!directory.empty() && below(10) == 0)
      wanted = {S_IFLNK | 0777, 0, 0, pattern(random_(), 1 + below(4095))};
    if (!worked(rig_.try_create(path, wanted))) return;
    model_.add([path, wanted](Paths& all) {
      all[path].mode = wanted.mode;
      write_to(all[path].data, 0, wanted.target);
    });
  }

  void remove() {
    const std::string path = pick();
    if (path.empty() || !is_empty(path)) return;
    const ModelNode inode = now().at(path);
    Result<std::unique_ptr<InodeFile>> opened = nullptr;
    if (S_ISREG(inode.mode) && below(4) == 0) opened = rig_.try_open(path);
    if (!worked(opened, false) ||
        !worked(
            rig_.try_unlink(path, S_ISDIR(inode.mode) ? Removal::kOfDirectory : Removal::kOfFile),
            false))
      return;
    model_.add([path](Paths& all) { all.erase(path); });
    if (!*opened) return;
    orphan_ = std::move(*opened);
    orphan_data_ = inode.data;
  }

  void rename() {
    const std::string from = pick();
    const bool is_namespace = from.find('/') == std::string::npos;
    const std::string to =
        is_namespace ? fmt::format("ns{}", below(3)) : pick(S_IFDIR) + '/' + pick_name();
    if (from.empty() || is_within(to, from) || is_within(from, to) ||
        (!is_namespace && !is_within(to, from.substr(0, 3))))
      return;
    const bool exchange =
        now().contains(to) && (below(2) == 0 || !is_empty(to) ||
                               S_ISDIR(now().at(to).mode) != S_ISDIR(now().at(from).mode));
    if (!worked(rig_.try_rename(from, to, exchange ? Renaming::kExchange : Renaming::kReplace)))
      return;
    model_.add([from, to, exchange](Paths& all) {
      const Paths replaced = take(all, to);
      graft(all, to, take(all, from));
      if (exchange) graft(all, from, replaced);
    });
  }

  void change_file() {
    const std::string path = pick(S_IFREG);
    if (path.empty()) return;
    const Result<std::unique_ptr<InodeFile>> opened = rig_.try_open(path);
    if (!worked(opened, false)) return;
    InodeFile& file = **opened;
    const auto [offset, length] = pick_range();
    const uint64_t roll = below(10);
    if (roll < 6) {
      const std::string data = pattern(random_(), length);
      if (!worked(file.write(offset, as_bytes(data)))) return;
      model_.add(
          [path, offset = offset, data](Paths& all) { write_to(all[path].data, offset, data); });
    } else if (roll < 8) {
      const uint64_t size = below(3) == 0 ? 0 : offset;
      if (!worked(file.resize(size))) return;
      model_.add([path, size](Paths& all) { all[path].data.resize(size); });
    } else {
      discard(path, file, offset, offset + length);
    }
    expect_content(file, now().at(path).data);
  }

  // It goes in order of address, and a cut or a refusal may leave any first part of it.
  void discard(const std::string& path, InodeFile& file, uint64_t offset, uint64_t end) {
    std::optional<ModelImage> left;
    if (!worked(file.discard(offset, end - offset)) && !rig_.host.halted())
      left = read_image(file, rig_.stat(path).size);
    while (offset < end && now().at(path).data != left) {
      const uint64_t size = std::min(end, offset_of(block_of(offset) + 1)) - offset;
      model_.add([path, offset, size](Paths& all) { all[path].data.put(offset, zeros(size)); });
      offset += size;
    }
  }

  void expect_content(const InodeFile& file, const ModelImage& expected) {
    const auto [offset, length] = pick_range();
    std::string found(length, '?');
    const Result<size_t> count = file.read(offset, as_mutable_bytes(found));
    if (!worked(count, false) || rig_.host.halted()) return;
    const uint64_t size = std::min(length, expected.size - std::min(expected.size, offset));
    if (found.substr(0, *count) != expected.read(offset, size)) {
      throw std::runtime_error("a read returned other bytes than were written");
    }
  }

  void set_attributes() {
    const std::string path = pick();
    const Result<InodeId> id = rig_.find(path);
    if (path.empty() || !worked(id, false)) return;
    const auto bits = static_cast<uint32_t>(below(0777));
    if (!worked(rig_.names().set_attributes(*id, {bits}), false)) return;
    model_.add([path, bits](Paths& all) { all[path].mode = (all[path].mode & S_IFMT) | bits; });
    const std::string name = fmt::format("user.{}", below(2));
    const std::string value = pattern(random_(), below(6000));
    if (!worked(rig_.names().set_xattr(*id, name, value, XattrRule::kEither))) return;
    model_.add([path, name, value](Paths& all) { all[path].xattrs[name] = value; });
  }

  void use_orphan() {
    if (!orphan_) return;
    const auto [offset, length] = pick_range();
    const std::string data = pattern(random_(), length);
    if (worked(orphan_->write(offset, as_bytes(data)))) write_to(orphan_data_, offset, data);
    expect_content(*orphan_, orphan_data_);
    if (below(4) == 0) orphan_.reset();
  }

  void import() {
    const std::string name = fmt::format("ns{}", below(6));
    if (!is_empty(name)) return;
    const bool imported = worked(import_tree(*rig_.runtime, sample_.directory.path, name));
    if (!imported && !rig_.host.halted()) return;
    ++(imported ? coverage_.imports : coverage_.cuts_in_imports);
    model_.add([this, name](Paths& all) { graft(all, name, sample_.paths); });
    if (imported) model_.make_durable();
  }

  // It shares zones with the files, and commits apart from them.
  void use_disk() {
    const uint64_t offset = below(60) * kBlockSize;
    const std::string data = pattern(random_(), (1 + below(4)) * kBlockSize);
    if (!worked(rig_.try_write(offset, data))) return;
    disk_.add([offset, data](ModelImage& image) { image.put(offset, data); });
    if (below(3) == 0 && worked(rig_.runtime->disk().flush(), false)) disk_.make_durable();
  }

  void work_in_background() {
    sphere::Store& store = rig_.runtime->store();
    const uint64_t roll = below(16);
    if (roll == 0) {
      worked(store.journal().checkpointer().checkpoint(), false);
    } else if (roll == 1) {
      worked(sphere::collect_globally(store.heap(), store.collector(), sphere::Collection::kFull));
    } else if (roll == 2) {
      worked(compact(*rig_.runtime), false);
    } else if (roll < 6) {
      for (const auto id : store.heap().garbage_estimates.choose(UINT32_MAX, 2))
        worked(store.collector().collect(id));
    } else if (roll < 12) {
      worked(rig_.runtime->orphan_cleaner().work(), false);
    } else {
      worked(rig_.runtime->reclaimer().step(), false);
    }
  }

  void crash() {
    const bool power_cut = below(5) != 0;
    power_cut ? rig_.host.cut_power() : rig_.host.kill_process();
    coverage_.cuts += power_cut ? 1 : 0;
    rig_.runtime.reset();
  }

  void read_paths(const std::string& directory, Paths& all) const {
    for (const std::string& name : rig_.list(directory)) {
      const std::string path = directory.empty() ? name : fmt::format("{}/{}", directory, name);
      const InodeInfo info = rig_.stat(path);
      ModelNode& inode = all[path];
      inode.mode = info.mode;
      inode.xattrs = MUST(rig_.names().xattrs(info.id));
      if (info.is_file()) inode.data = read_image(*rig_.file(path), info.size);
      if (S_ISLNK(info.mode)) write_to(inode.data, 0, MUST(rig_.names().read_link(info.id)));
      if (info.is_directory()) read_paths(path, all);
    }
  }

  void recover() {
    while (below(4) == 0) {
      rig_.host.halt_after(below(100));
      worked(Runtime::open(rig_.host, rig_.options), false);
      crash();
    }
    rig_.open();
    coverage_.histories_undone += rig_.runtime->store().recovery().histories_undone;
    Paths found;
    read_paths("", found);
    if (!model_.recover_to(found) ||
        !disk_.recover_to(read_image(*open_disk(*rig_.runtime), kTiB))) {
      throw std::runtime_error("the store is in a state that it never was in since its last flush");
    }
    rig_.check();
  }

  std::mt19937_64 random_;
  const Sample& sample_;
  TreeCoverage& coverage_;
  NamespaceRig rig_;
  Model<Paths> model_{{}};
  Model<ModelImage> disk_{{kTiB, {}}};
  std::unique_ptr<InodeFile> orphan_;  // Unlinked, and open.
  ModelImage orphan_data_;
};

TEST(PowerCut, LeavesTheNamespacesAsTheyWereAtOneMomentWithNothingLeaked) {
  const Sample sample;
  TreeCoverage seen;
  for_each_seed(kTreeSeeds, [&](uint64_t seed) { TreeSimulation(seed, sample, seen).run(); });
  fmt::print(
      "{} power cuts, {} in imports and {} with an unlinked file open; {} imports, {} histories "
      "undone, {} refusals for lack of space\n",
      seen.cuts, seen.cuts_in_imports, seen.cuts_with_orphans, seen.imports, seen.histories_undone,
      seen.refusals);
  if (sphere::test::seeds(kTreeSeeds).size() < kTreeSeeds) return;
  for (const uint64_t count : {seen.cuts_in_imports, seen.cuts_with_orphans, seen.imports,
                               seen.histories_undone, seen.refusals}) {
    EXPECT_GE(count, 10) << "the simulation no longer reaches one of the cases above";
  }
}

}  // namespace
}  // namespace logstor::test
