// Power cuts while the commits of several threads overlap with each other, with compaction and with
// snapshots. The device is slow, so that transactions queue up behind one log write.
#include <random>
#include <thread>

#include "core/maintenance/compact/compact.h"
#include "tests/support/namespace_rig.h"

namespace logstor::test {
namespace {

class OverlapTrial {
 public:
  explicit OverlapTrial(uint64_t seed) : seed_(seed), rig_(options_for(seed), seed) {
    rig_.make_directory("ns");
    rig_.put(kFile, initial_);
    rig_.write(0, initial_);
    const VersionId origin = rig_.snapshot();
    for (size_t i = 1; i < images_.size(); ++i) {
      images_[i] = MUST(rig_.runtime->clones().create(origin, std::to_string(i)));
    }
    if (seed % 3 == 0) {
      const uint64_t filled = rig_.fill(kBlockSize, kGiB);
      rig_.discard(kGiB, std::min<uint64_t>(filled, 60 + seed * 13 % 200) * kBlockSize);
    }
    rig_.settle();
    rig_.close();
  }

  // Returns how many writes were accepted.
  uint64_t run() {
    rig_.host.observe(delay_durable_writes);
    rig_.options.store.background_threads = true;
    rig_.open();
    rig_.host.halt_after(300 + seed_ * 37 % 1500);
    {
      std::vector<std::jthread> threads;
      threads.reserve(kWriters + 2);
      for (size_t writer = 0; writer < kWriters; ++writer)
        threads.emplace_back([=, this] { keep_writing(writer); });
      threads.emplace_back([this] { keep_compacting(); });
      threads.emplace_back([this] { keep_taking_snapshots(); });
    }
    rig_.host.cut_power();
    rig_.runtime.reset();
    rig_.host.observe({});
    rig_.options.store.background_threads = false;
    rig_.open();
    for (size_t writer = 0; writer < kWriters; ++writer) {
      const std::string found = read_text(*MUST(open(writer)), 0, initial_.size());
      EXPECT_NE(std::ranges::count(allowed_[writer], found), 0) << "writer " << writer;
    }
    rig_.check();
    return writes_.load();
  }

 private:
  static constexpr size_t kWriters = 4;  // The disk, two clones and a file.
  static constexpr size_t kBlocks = 48;
  static constexpr const char* kFile = "ns/file";

  static sphere::StoreOptions options_for(uint64_t seed) {
    sphere::StoreOptions options = small_options(5 * kMiB);
    if (seed % 2 == 1) {
      options.log_size = 16 * kMiB;
      options.cache_size = 4 * kMiB;
    }
    return options;
  }

  static Status delay_durable_writes(const SimulatedDisk::Request& request) {
    const bool is_log_write = request.call == SimulatedDisk::Call::kWrite && request.path == "log";
    if (is_log_write || request.call == SimulatedDisk::Call::kFlush) {
      std::this_thread::sleep_for(std::chrono::microseconds(500));
    }
    return {};
  }

  bool is_running() const { return !rig_.host.halted() && !has_failed_.load(); }

  // Only a full store and the power cut may make a call fail.
  template <class T>
  bool worked(const Result<T>& result) {
    if (!result && !result.failed_with(Fault::kNoSpace) && !rig_.host.halted()) {
      ADD_FAILURE() << "seed " << seed_ << ": " << result.error().message;
      has_failed_.store(true);
    }
    return result.has_value();
  }

  Result<std::unique_ptr<File>> open(size_t writer) const {
    if (writer == images_.size()) return TRY(rig_.try_open(kFile));
    return TRY(rig_.runtime->clones().open(images_[writer]));
  }

  // File::flush() would also report an earlier write that was refused.
  Status flush(size_t writer) const {
    if (writer == images_.size()) return rig_.names().flush();
    return TRY(rig_.runtime->volumes().find(images_[writer]))->flush();
  }

  void keep_writing(size_t writer) {
    std::mt19937_64 random(seed_ * kWriters + writer);
    std::string contents = initial_;
    allowed_[writer] = {contents};
    const Result<std::unique_ptr<File>> file = open(writer);
    while (worked(file) && is_running()) {
      const size_t size = (random() % 5 != 0 ? 1 + random() % 3 : 20) * kBlockSize;
      const size_t offset = random() % (kBlocks - size / kBlockSize) * kBlockSize;
      const std::string data = random() % 8 != 0 ? pattern(random(), size) : zeros(size);
      if (!worked((*file)->write(offset, as_bytes(data)))) continue;
      ++writes_;
      allowed_[writer].push_back(contents.replace(offset, size, data));
      const uint64_t choice = random() % 8;
      if (choice > 1 && worked(choice == 2 ? rig_.runtime->flush() : flush(writer)))
        allowed_[writer] = {contents};
      std::string found(contents.size(), '?');
      if (worked((*file)->read(0, as_mutable_bytes(found)))) {
        EXPECT_TRUE(found == contents) << "seed " << seed_ << ", writer " << writer;
      }
    }
  }

  void keep_compacting() {
    while (is_running()) worked(compact(*rig_.runtime));
  }

  void keep_taking_snapshots() {
    Snapshots& snapshots = rig_.runtime->snapshots();
    for (size_t turn = 0; is_running(); ++turn) {
      const Result<VersionId> taken = snapshots.create({}, images_[turn % images_.size()]);
      std::this_thread::sleep_for(std::chrono::milliseconds(10));
      if (worked(taken)) worked(snapshots.remove({&*taken, 1}));
    }
  }

  const uint64_t seed_;
  const std::string initial_ = pattern(0, kBlocks* kBlockSize);
  NamespaceRig rig_;
  std::array<VersionId, kWriters - 1> images_{kDiskImage};
  // For each writer, the contents at its last flush and after each write since.
  std::array<std::vector<std::string>, kWriters> allowed_;
  std::atomic<uint64_t> writes_ = 0;
  std::atomic<bool> has_failed_ = false;
};

TEST(OverlappingCommits, APowerCutLeavesEachImageAndFileAsItWasSinceItsLastFlush) {
  uint64_t writes = 0;
  for_each_seed(24, [&](uint64_t seed) { writes += OverlapTrial(seed).run(); });
  EXPECT_GT(writes, 0);
}

}  // namespace
}  // namespace logstor::test
