// A test fixture for adding and removing segments: a store on a simulated disk, whose segments are
// listed in a real config file. One thread uses it. An unexpected error fails the running test.
#pragma once

#include "core/config/config.h"
#include "core/maintenance/segment/segments.h"
#include "store/membership/evacuation.h"
#include "tests/support/namespace_rig.h"

namespace logstor::test {

using sphere::SegmentId;

inline sphere::StoreOptions options_with_first(uint64_t capacity) {
  sphere::StoreOptions options = small_options(capacity);
  options.segments.front().path = "/0";
  return options;
}

struct SegmentRig : NamespaceRig {
  explicit SegmentRig(uint64_t seed = 1, uint64_t first_size = 2 * kMiB, bool threads = false)
      : NamespaceRig(options_with_first(first_size), seed) {
    options.config_path =
        directory.put("store.toml", "[log]\npath = 'log'\n\n[[store.segment]]\npath = '/0'\n");
    options.store.background_threads = threads;
    close();
    mount();
  }

  // Opens the store as a mount does: with the config's segments, finishing any interrupted removal.
  void mount() {
    options.store.segments = listed();
    open();
    MUST(finish_removals(*runtime));
  }
  void crash_and_mount() {
    host.cut_power();
    runtime.reset();
    mount();
  }

  std::vector<sphere::SegmentOptions> listed() const {
    return MUST(load_config(options.config_path)).store.segments;
  }
  bool has(SegmentId id) const { return runtime->store().files().segments().contains(id); }
  bool exists(const std::string& path) {
    return host.open(path, sphere::Access::kRead, sphere::Caching::kCached).has_value();
  }
  SegmentId add(const std::string& path, uint64_t size) const {
    return MUST(add_segment(*runtime, path, size)).id;
  }
  uint64_t taken_in(SegmentId id) const { return runtime->store().heap().blocks.taken_in(id); }

  // Runs `action` while segment 0 is closed to allocation, so that its writes go to the other
  // segments.
  template <class Action>
  void past_the_first(const Action& action) const {
    sphere::BlockAllocator& blocks = runtime->store().heap().blocks;
    blocks.start_draining(SegmentId{0});
    MUST(runtime->store().heap().replace_idle_blocks());
    runtime->zones().allocator().close_draining_zones();
    action();
    settle();
    blocks.cancel_draining();
  }

  // Writes shared and unshared blocks, a clone, and small and large files.
  void populate(uint64_t size) {
    data_size = size;
    write(0, pattern(1, size));
    kept = snapshot();
    MUST(runtime->clones().create(kept, "clone"));
    write(0, pattern(2, size / 2));
    make_directory("ns");
    put("ns/large", pattern(3, size / 4));
    for (int i = 0; i < 20; ++i) put(fmt::format("ns/{}", i), pattern(4, 3000));
  }
  void expect_populated() const {
    EXPECT_TRUE(read(kept, 0, data_size) == pattern(1, data_size));
    EXPECT_TRUE(read(0, data_size) ==
                pattern(2, data_size / 2) + pattern(1, data_size).substr(data_size / 2));
    EXPECT_TRUE(get("ns/large") == pattern(3, data_size / 4));
    EXPECT_TRUE(get("ns/19") == pattern(4, 3000));
    check();
  }

  ScratchDirectory directory;
  uint64_t data_size = 0;
  VersionId kept{};
};

}  // namespace logstor::test
