// A test fixture: a small, open Sphere object store on a simulated disk, by default with no
// background threads. The rig has no lock of its own. Any error fails the running test.
#pragma once

#include "store/check/heap_check.h"
#include "store/store.h"
#include "tests/support/results.h"
#include "tests/support/simulated_disk.h"

namespace sphere::test {

inline StoreOptions small_options(uint64_t capacity = 8 * kMiB) {
  StoreOptions options;
  options.log_path = "log";
  options.log_size = 3 * kMiB;
  options.log_buffer_size = kMinLogBufferSize;
  options.segments = {{SegmentId{0}, "segment", capacity}};
  options.cache_size = 256 * kKiB;
  options.basic_block_size = kMinBasicBlockSize;
  options.background_threads = false;
  return options;
}

// The bytes that a store with small_options() takes of its simulated host.
inline uint64_t host_usage_of(const SimulatedDisk& disk) {
  return disk.allocated_bytes("log") + disk.allocated_bytes("segment");
}

struct StoreRig {
  explicit StoreRig(uint64_t seed = 1, StoreOptions chosen = small_options())
      : disk(seed), options(std::move(chosen)) {
    MUST(Store::create(disk, options));
    open();
  }

  void open() { store = MUST(Store::open(disk, options)); }
  void close() {
    MUST(store->close());
    store.reset();
  }
  void cut_power() {
    disk.cut_power();
    store.reset();
  }
  void crash_and_recover() {
    cut_power();
    open();
  }

  // Commits a new root that refers to `count` scalars of `size` bytes, and returns those.
  std::vector<Pid> plant(uint16_t count, uint32_t size) const {
    History history = MUST(store->begin());
    const Pid root = MUST(history.allocate(Shape::reference_array(count)));
    std::vector<Pid> pids;
    for (uint16_t slot = 0; slot < count; ++slot) {
      pids.push_back(MUST(history.allocate(Shape::scalar(size))));
      MUST(history.write_reference(root, slot, pids.back()));
    }
    MUST(history.set_root(root));
    MUST(history.commit());
    return pids;
  }

  void put(Pid pid, std::string_view text) const {
    History history = MUST(store->begin());
    MUST(history.write(pid, 0, as_bytes(text)));
    MUST(history.commit());
  }

  std::string get(Pid pid, size_t size) const {
    std::string text(size, '?');
    MUST(store->objects().read(pid, 0, as_mutable_bytes(text)));
    return text;
  }

  void checkpoint() const { MUST(store->journal().checkpointer().checkpoint()); }
  // Leaves the simulated host with no free space.
  void fill_host() { disk.limit_space(host_usage_of(disk)); }

  HeapCensus check() const {
    Findings findings;
    const HeapCensus census = MUST(check_heap(store->heap(), findings));
    EXPECT_THAT(findings.messages(), testing::IsEmpty());
    return census;
  }

  SimulatedDisk disk;
  StoreOptions options;
  std::unique_ptr<Store> store;
};

}  // namespace sphere::test
