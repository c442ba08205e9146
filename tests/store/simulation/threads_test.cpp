// Writers, readers, loads, both collectors and evolution, each on a thread of its own, until the
// power is cut.
#include <thread>

#include "tests/store/api/api_rig.h"

namespace sphere::api {
namespace {

constexpr uint32_t kWriters = 3;
constexpr uint32_t kSlotsEach = 4;
constexpr uint32_t kSlots = kWriters * kSlotsEach;
constexpr uint64_t kRingLength = 4;
constexpr uint64_t kLeastCommits = 400;
constexpr uint64_t kLeastRounds = 4;

// How each version of the one type starts. The root's slots hold rings of these.
struct Link {
  Ref<> next;
  Ref<> payload;
  uint64_t serial = 0;
};

const std::array<Type, 3>& versions() {
  static const std::array<Type, 3> all{Type("Link", 1, sizeof(Link), {0, 8}),
                                       Type("Link", 2, 2500, {0, 8}),
                                       Type("Link", 3, 5000, {0, 8})};
  return all;
}

// Large enough for a ring to span partitions, and sometimes a large object.
std::string payload_of(uint64_t serial) { return pattern(serial, 2000 + serial * 997 % 4000); }

Bytes bytes_in(const Link& link) { return std::as_bytes(std::span(&link, 1)); }

// Checks a ring, and returns its serial, or zero for none.
Result<uint64_t> serial_of(const Object& first) {
  if (!first) return 0;
  uint64_t serial = 0;
  Object object = first;
  for (uint64_t i = 0; i < kRingLength; ++i) {
    Link link;
    TRY(object.read(0, std::as_writable_bytes(std::span(&link, 1))));
    if (i == 0) serial = link.serial;
    const std::string expected = payload_of(serial);
    std::string payload(expected.size(), '?');
    TRY(TRY(object.follow(offsetof(Link, payload))).read(0, as_mutable_bytes(payload)));
    if (link.serial != serial || payload != expected) return fail(Fault::kDamaged, "other bytes");
    object = TRY(object.follow(offsetof(Link, next)));
  }
  if (object.ref() != first.ref()) return fail(Fault::kDamaged, "a ring is not closed");
  return serial;
}

Result<Object> create_ring(Store& store, uint64_t serial) {
  const std::string payload = payload_of(serial);
  History history = TRY(store.begin(300 * kKiB));
  std::array<Object, kRingLength> links;
  for (Object& link : links) link = TRY(history.allocate(Layout::instance(versions()[0])));
  for (size_t i = 0; i < kRingLength; ++i) {
    const Object held = TRY(history.allocate(Layout::scalar(payload.size()), as_bytes(payload)));
    const Link link{links[(i + 1) % kRingLength].ref(), held.ref(), serial};
    TRY(history.write(links[i], 0, bytes_in(link)));
  }
  TRY(history.commit());
  return links[0];
}

Result<Object> load_numbered_ring(Store& store, uint64_t serial) {
  const std::string payload = payload_of(serial);
  Load load = TRY(store.begin_load());
  std::array<Ref<>, kRingLength> links;
  for (Ref<>& link : links) link = TRY(load.allocate(Layout::instance(versions()[0])));
  for (size_t i = 0; i < kRingLength; ++i) {
    const Ref<> ghost = TRY(load.allocate(Layout::scalar(payload.size())));
    TRY(load.first_write(ghost, as_bytes(payload)));
    TRY(load.first_write(links[i], bytes_in({links[(i + 1) % kRingLength], ghost, serial})));
  }
  return load.commit(links[0]);
}

StoreOptions threaded_options() {
  StoreOptions options = small_options(128 * kMiB);
  options.log_size = 8 * kMiB;
  options.background_threads = true;
  options.history_wait = std::chrono::minutes(5);
  return options;
}

class Crowd {
 public:
  explicit Crowd(uint64_t seed) : seed_(seed), rig_(seed, threaded_options()) {
    rig_.set_root(rig_.make(Layout::references(kSlots)));
  }

  void run_until_the_power_is_cut() {
    std::vector<std::jthread> threads;
    threads.reserve(kWriters);
    for (uint32_t writer = 0; writer < kWriters; ++writer) {
      threads.push_back(repeat([this, writer](Random& random) { return write(writer, random); }));
    }
    for (int i = 0; i < 2; ++i) threads.push_back(repeat([this](Random& r) { return read(r); }));
    threads.push_back(repeat([this](Random& random) { return collect_globally(random); }));
    threads.push_back(repeat([this](Random& /*random*/) { return collect_partitions(); }));
    threads.push_back(repeat([this](Random& /*random*/) { return evolve(); }));
    while (!failed_ && (commits_ < kLeastCommits || collections_ < kLeastRounds ||
                        evolutions_ < kLeastRounds)) {
      std::this_thread::sleep_for(std::chrono::milliseconds(5));
    }
    rig_.disk.halt_after(seed_ * 37 % 200);
  }

  void verify() {
    rig_.options.background_threads = false;
    rig_.crash_and_recover();
    rig_.check();
    MUST(rig_.store->collect());
    for (uint32_t slot = 0; slot < kSlots; ++slot) {
      EXPECT_THAT(MUST(serial_of(MUST(rig_.root().follow(slot * kReferenceSize)))),
                  testing::AnyOf(committed_[slot], attempted_[slot]));
    }
    rig_.set_root({});
    MUST(rig_.store->collect());
    EXPECT_EQ(rig_.check(), 0);
  }

 private:
  using Random = std::mt19937_64;

  std::jthread repeat(std::function<Status(Random&)> act) {
    return std::jthread([this, act = std::move(act), seed = seed_ * 100 + ++threads_] {
      Random random(seed);
      while (!failed_ && !rig_.disk.halted()) {
        const Status acted = act(random);
        if (!acted && !(acted.failed_with(Fault::kIo) && rig_.disk.halted())) {
          ADD_FAILURE() << acted.error().message;
          failed_ = true;
        }
        std::this_thread::sleep_for(std::chrono::microseconds(random() % 500));
      }
    });
  }

  // On a slow machine, garbage would otherwise come faster than it goes, until the store is full.
  bool is_ahead(uint64_t done, uint64_t for_each_collection) const {
    return done >= (collections_ + 1) * for_each_collection;
  }

  Status put(uint32_t slot, const Object& ring, uint64_t serial, bool commit) {
    const Object root = TRY(rig_.store->root());
    History history = TRY(rig_.store->begin(16 * kKiB));
    TRY(history.write(root, slot * kReferenceSize, bytes_of(Reference(ring.ref().pid))));
    if (!commit) return {};
    attempted_[slot] = serial;
    TRY(history.commit());
    committed_[slot] = serial;
    ++commits_;
    return {};
  }

  Status write(uint32_t writer, Random& random) {
    if (is_ahead(commits_, kLeastCommits / 2)) return {};
    const auto pick = [&] { return writer * kSlotsEach + uint32_t(random() % kSlotsEach); };
    const uint32_t slot = pick();
    if (random() % 2 == 0) {
      const uint64_t serial = ++serials_;
      const Object ring =
          TRY((random() % 4 == 0 ? load_numbered_ring : create_ring)(*rig_.store, serial));
      return put(slot, ring, serial, random() % 4 != 0);
    }
    // Between the two histories, only this handle keeps the ring.
    const Object ring = TRY(TRY(rig_.store->root()).follow(slot * kReferenceSize));
    const uint64_t serial = committed_[slot];
    TRY(put(slot, {}, 0, true));
    if (TRY(serial_of(ring)) != serial) return fail(Fault::kDamaged, "slot {} differs", slot);
    return put(pick(), ring, serial, true);
  }

  Status read(Random& random) const {
    TRY(serial_of(TRY(TRY(rig_.store->root()).follow(random() % kSlots * kReferenceSize))));
    return {};
  }

  Status collect_globally(Random& random) {
    TRY(rig_.store->collect(static_cast<Collection>(random() % 4)));
    ++collections_;
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
    return {};
  }

  Status collect_partitions() const {
    for (const PartitionId id : rig_.heap().garbage_estimates.choose(8, 2)) {
      TRY(rig_.inside().collector().collect(id));
    }
    return {};
  }

  Status evolve() {
    const uint64_t turn = evolutions_;
    if (is_ahead(turn, kLeastRounds)) return {};
    TRY(rig_.store->evolve(versions()[turn % 3], versions()[(turn + 1) % 3],
                           [](Bytes from, MutableBytes to) {
                             copy_bytes(from.first(sizeof(Link)), to);
                             return Status();
                           }));
    ++evolutions_;
    std::this_thread::sleep_for(std::chrono::milliseconds(20));
    return {};
  }

  const uint64_t seed_;
  ApiRig rig_;
  uint64_t threads_ = 0;
  std::array<uint64_t, kSlots> committed_{};  // Each slot belongs to one writer.
  std::array<uint64_t, kSlots> attempted_{};
  std::atomic<uint64_t> serials_ = 0, commits_ = 0, collections_ = 0, evolutions_ = 0;
  std::atomic<bool> failed_ = false;
};

TEST(ObjectGraphs, ThreadsLoseNothingAndLeakNothing) {
  test::for_each_seed(4, [](uint64_t seed) {
    Crowd crowd(seed);
    crowd.run_until_the_power_is_cut();
    crowd.verify();
  });
}

}  // namespace
}  // namespace sphere::api
