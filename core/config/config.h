// The TOML file that names a store's files and sizes its caches.
#pragma once

#include <string>

#include "core/base/vocabulary.h"
#include "core/images/schedule/retention.h"
#include "store/config/options.h"
#include "store/device/ceph/ceph.h"

namespace logstor {

constexpr uint64_t kDefaultDiskSize = kTiB;

constexpr uint64_t kMaxConfigSize = 256 * kKiB;

// Where a segment is in the text. Lines count from one.
struct SegmentLines {
  size_t header;
  std::vector<std::pair<size_t, size_t>> keys;  // The first and the last line of each.
  bool has_id;
};

struct Config {
  sphere::StoreOptions store;               // Its paths are absolute, or name images.
  std::vector<SegmentLines> segment_lines;  // In the order of its segments.
  sphere::CephOptions ceph;
  uint64_t initial_size = kDefaultDiskSize;
  Schedule schedule;
};

Result<Config> load_config(const std::string& path);
// `path` names the text in errors, and relative paths start from its folder.
Result<Config> parse_config(std::string_view text, const std::string& path);

// As a TOML string.
std::string quote_for_config(const std::string& text);
// A commented config for the file at `path`, with the store's files beside it.
std::string new_config_text(const std::string& path, uint64_t disk_size, uint64_t capacity);

}  // namespace logstor
