#include "store/device/ceph/write_behind.h"

#include <future>
#include <mutex>
#include <thread>

#include "store/device/ceph/ceph.h"
#include "tests/support/results.h"

namespace sphere::test {
namespace {

// Carries out a request only when told to, and in any order.
class SlowImage final : public RemoteImage {
 public:
  const std::string& name() const override { return name_; }
  std::string identity() const override { return name_; }
  Status lock(Takeover /*takeover*/) override { return {}; }
  Status flush() override { return {}; }
  Result<uint64_t> size() const override { return contents().size(); }
  Status resize(uint64_t size) override {
    const std::lock_guard lock(mutex_);
    bytes_.resize(size);
    return {};
  }
  Status read(uint64_t offset, MutableBytes out) override {
    const std::lock_guard lock(mutex_);
    copy_bytes(as_bytes(bytes_).subspan(offset, out.size()), out);
    return {};
  }
  void start_write(uint64_t offset, Bytes data, Done done) override {
    const std::lock_guard lock(mutex_);
    waiting_.push_back({offset, data.size(), data, std::move(done)});
    sizes_.push_back(data.size());
  }
  void start_discard(uint64_t offset, uint64_t length, Done done) override {
    const std::lock_guard lock(mutex_);
    waiting_.push_back({offset, length, {}, std::move(done)});
  }

  void finish_one(uint64_t choice, const Status& outcome = {}) {
    std::unique_lock lock(mutex_);
    if (waiting_.empty()) return;
    std::swap(waiting_[choice % waiting_.size()], waiting_.back());
    const Request request = std::move(waiting_.back());
    waiting_.pop_back();
    if (outcome) {
      const MutableBytes range = as_mutable_bytes(bytes_).subspan(request.offset, request.length);
      request.data.empty() ? zero_bytes(range) : copy_bytes(request.data, range);
    }
    lock.unlock();
    request.done(outcome);
  }
  std::string contents() const {
    const std::lock_guard lock(mutex_);
    return bytes_;
  }
  std::vector<uint64_t> write_sizes() const {
    const std::lock_guard lock(mutex_);
    return sizes_;
  }
  void wait_for_writes(size_t count) const {
    while (write_sizes().size() < count) std::this_thread::yield();
  }

 private:
  struct Request {
    uint64_t offset;
    uint64_t length;
    Bytes data;
    Done done;
  };

  const std::string name_ = "image";
  mutable std::mutex mutex_;
  std::string bytes_;
  std::vector<Request> waiting_;
  std::vector<uint64_t> sizes_;
};

struct RemoteRig {
  explicit RemoteRig(uint64_t size = 32 * kMiB) {
    auto made = std::make_unique<SlowImage>();
    image = made.get();
    device = write_behind(std::move(made));
    MUST(device->resize(size));
  }
  ~RemoteRig() {
    if (!server.joinable()) serve(1);
    std::ignore = device->flush();
    server = {};
    for (size_t i = 0; i < 2 * kMostRequestsInFlight; ++i) image->finish_one(0);
  }

  void serve(uint64_t seed) {
    server = std::jthread([this, seed](const std::stop_token& stop) {
      for (std::mt19937_64 random(seed); !stop.stop_requested();) {
        image->finish_one(random());
        std::this_thread::sleep_for(std::chrono::microseconds(random() % 100));
      }
    });
  }
  void write(uint64_t offset, std::string_view text) const {
    MUST(device->write(offset, as_bytes(text)));
  }
  std::string read(uint64_t offset, size_t size) const {
    std::string text(size, '?');
    MUST(device->read(offset, as_mutable_bytes(text)));
    return text;
  }

  SlowImage* image;
  std::unique_ptr<Device> device;
  std::jthread server;
};

template <class T>
bool is_waiting(const std::future<T>& call) {
  return call.wait_for(std::chrono::milliseconds(50)) == std::future_status::timeout;
}

TEST(WriteBehind, SmallAppendsLeaveAsLargeWritesAndAreReadBeforeTheyArrive) {
  const RemoteRig rig;
  const std::string data = pattern(1, 2 * kMiB + 8 * kKiB);
  for (size_t at = 0; at < data.size(); at += kSectorSize)
    rig.write(at, data.substr(at, kSectorSize));
  EXPECT_THAT(rig.image->write_sizes(), testing::ElementsAre(kMiB, kMiB));
  for (const uint64_t at : {uint64_t{0}, kMiB + kSectorSize, 2 * kMiB})
    EXPECT_EQ(rig.read(at, 8 * kKiB), data.substr(at, 8 * kKiB));
}

TEST(WriteBehind, AFlushWaitsForEveryEarlierWriteAndForNoLaterOne) {
  const RemoteRig rig;
  rig.write(0, pattern(1, kSectorSize));
  rig.write(kMiB, pattern(2, kSectorSize));
  auto flushed = std::async(std::launch::async, [&] { return rig.device->flush(); });
  rig.image->wait_for_writes(2);
  rig.image->finish_one(1);
  EXPECT_TRUE(is_waiting(flushed));
  rig.write(2 * kMiB, pattern(3, kSectorSize));
  rig.image->finish_one(0);
  MUST(flushed.get());
  EXPECT_EQ(rig.image->contents().substr(0, kSectorSize), pattern(1, kSectorSize));
}

TEST(WriteBehind, AFailedWriteFailsEveryLaterChangeAndNeverShowsOldBytes) {
  const RemoteRig rig;
  rig.write(0, pattern(1, kMiB));
  rig.image->finish_one(0, fail(Fault::kNoSpace, "the pool is full"));
  for (int attempt = 0; attempt < 2; ++attempt)
    EXPECT_TRUE(fails(rig.device->flush(), Fault::kIo, "the pool is full"));
  EXPECT_TRUE(fails(rig.device->write(kMiB, as_bytes(pattern(2, kSectorSize))), Fault::kIo));
  EXPECT_EQ(rig.read(0, kMiB), pattern(1, kMiB));
  std::string across(2 * kMiB, '?');
  EXPECT_TRUE(fails(rig.device->read(0, as_mutable_bytes(across)), Fault::kIo));
}

TEST(WriteBehind, AWriterWaitsOnceEnoughIsInFlight) {
  RemoteRig rig;
  auto written = std::async(std::launch::async, [&] { rig.write(0, pattern(1, 20 * kMiB)); });
  rig.image->wait_for_writes(kMostBytesInFlight / kMiB);
  EXPECT_TRUE(is_waiting(written));
  EXPECT_EQ(rig.image->write_sizes().size(), kMostBytesInFlight / kMiB);
  rig.serve(1);
  written.get();
}

TEST(WriteBehind, AWritePastTheEndGrowsTheImage) {
  const RemoteRig rig(0);
  rig.write(3 * kSectorSize, pattern(1, kSectorSize));
  EXPECT_EQ(MUST(rig.device->size()), 4 * kSectorSize);
}

// Sectors that were discarded may hold anything, so it remembers those as empty.
void use_at_random(const RemoteRig& rig, uint64_t seed, uint64_t start,
                   std::vector<std::string>& sectors) {
  std::mt19937_64 random(seed);
  for (int step = 0; step < 300; ++step) {
    const uint64_t first = random() % sectors.size();
    const uint64_t count = 1 + random() % std::min<uint64_t>(40, sectors.size() - first);
    const uint64_t offset = start + first * kSectorSize;
    const uint64_t action = random() % 8;
    const std::string data =
        action < 4 ? pattern(random(), count * kSectorSize) : rig.read(offset, count * kSectorSize);
    if (action < 4) rig.write(offset, data);
    if (action == 4) rig.device->release(offset, count * kSectorSize);
    for (uint64_t i = 0; i < count; ++i) {
      std::string& known = sectors[first + i];
      const std::string part = data.substr(i * kSectorSize, kSectorSize);
      if (action < 4) known = part;
      ASSERT_TRUE(known.empty() || known == part) << "step " << step;
      if (action == 4) known.clear();
    }
  }
}

TEST(WriteBehind, OverlappingWritesAndDiscardsTakeEffectInTheirOrder) {
  for_each_seed(10, [](uint64_t seed) {
    constexpr uint64_t kEach = 160;  // So that the second range crosses a boundary of runs.
    RemoteRig rig(2 * kMiB);
    rig.serve(seed);
    std::array<std::vector<std::string>, 2> known;
    known.fill(std::vector<std::string>(kEach));
    {
      const std::jthread other([&] { use_at_random(rig, ~seed, kEach * kSectorSize, known[1]); });
      use_at_random(rig, seed, 0, known[0]);
    }
    MUST(rig.device->flush());
    const std::string arrived = rig.image->contents();
    for (uint64_t i = 0; i < 2 * kEach; ++i) {
      const std::string& sector = known[i / kEach][i % kEach];
      ASSERT_TRUE(sector.empty() || sector == arrived.substr(i * kSectorSize, kSectorSize)) << i;
    }
  });
}

TEST(RbdPath, NamesAPoolAnImageAndPerhapsANamespace) {
  const RbdName name = MUST(parse_rbd_path("rbd:pool/team/disk"));
  EXPECT_EQ(name.pool + ' ' + name.space + ' ' + name.image, "pool team disk");
  EXPECT_EQ(MUST(parse_rbd_path("rbd:pool/disk")).space, "");
  for (const char* bad : {"", "rbd:", "rbd:pool", "rbd:/a", "rbd:a/", "rbd:a/b/c/d", "rbd:a/b@c"})
    EXPECT_TRUE(fails(parse_rbd_path(bad), Fault::kInvalid, "rbd:POOL/IMAGE")) << bad;
}

}  // namespace
}  // namespace sphere::test
