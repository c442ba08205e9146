// The settings with which a store is created or opened. They are plain values: Store::create() and
// Store::open() check them, and fail with kInvalid if one is out of range.
#pragma once

#include <chrono>
#include <optional>
#include <string>
#include <vector>

#include "store/base/units.h"
#include "store/config/features.h"
#include "store/device/device.h"
#include "store/sphere/extensions.h"

namespace sphere {

constexpr uint64_t kDefaultLogSize = 64 * kMiB;
constexpr uint64_t kMinLogSize = 2 * kMiB;
constexpr uint64_t kMaxLogSize = 16 * kGiB;
constexpr uint64_t kDefaultSegmentSize = 16 * kGiB;
constexpr uint64_t kMinCacheSize = 128 * kKiB;
constexpr uint64_t kMinLogBufferSize = 64 * kKiB;

// A segment is one of the files, block devices or Ceph images that hold the store's data.
struct SegmentOptions {
  SegmentId id{};
  std::string path;
  // The segment's size limit in bytes. Unset keeps the size of an existing segment, and gives a new
  // file kDefaultSegmentSize. A block device is always used whole.
  std::optional<uint64_t> max_size{};
};

struct StoreOptions {
  std::string log_path;
  // In bytes, like all sizes here. Unset keeps the size of an existing log.
  std::optional<uint64_t> log_size;
  uint64_t log_buffer_size = kMiB;
  uint64_t log_read_buffers = 16;  // Of 64 KiB each, for recovery and aborts.
  bool debug_records = false;      // Logs the time at which each history begins.

  std::vector<SegmentOptions> segments;
  uint64_t cache_size = 128 * kMiB;
  // Backs the cache with huge pages. Turn it off if the process must not make the kernel allocate
  // memory; see HugePages.
  bool huge_pages = true;
  // The unit in which space is allocated. Fixed at creation. Unset picks a size that suits the
  // sizes of the log and the segments.
  std::optional<uint64_t> basic_block_size;

  bool read_only = false;
  // Without threads, the caller's own calls do all work, which makes a simulation repeatable.
  bool background_threads = true;
  // How long to retry files that another process has locked.
  std::chrono::milliseconds lock_wait{0};
  // Whether to break another machine's lock on a Ceph image. Applies only while the store is being
  // opened.
  Takeover takeover = Takeover::kNever;
  // How long the global collector and evolution wait for running histories (transactions) to end.
  std::chrono::milliseconds history_wait{10'000};

  // The program's own object layouts (kinds), and its rules for managing partitions (regimes).
  std::vector<KindDefinition> kinds;
  std::vector<RegimeDefinition> regimes;
  // A store that uses a feature outside this list is refused. Tests set this to act as another
  // release.
  std::vector<Feature> known_features{kFeatures.begin(), kFeatures.end()};
};

}  // namespace sphere
