// Parses the TOML config file, which names a store's log and segments and sets its cache sizes and
// snapshot schedule. Also generates the config of a new store. The functions keep no state and need
// no lock. A bad config fails with kInvalid, and the message names the file and, where there is
// one, the line.
#pragma once

#include <string>

#include "core/base/vocabulary.h"
#include "core/images/schedule/retention.h"
#include "store/config/options.h"
#include "store/device/ceph/ceph.h"

namespace logstor {

constexpr uint64_t kDefaultDiskSize = kTiB;

constexpr uint64_t kMaxConfigSize = 256 * kKiB;

// The line numbers of one segment's section in the config text, for editing it. Line numbers are
// 1-based.
struct SegmentLines {
  size_t header;  // The line of the section's [[store.segment]] header.
  std::vector<std::pair<size_t, size_t>> keys;  // Each key's first and last line, in order.
  bool has_id;                                  // Whether the section has an `id` key.
};

struct Config {
  sphere::StoreOptions store;               // Paths are absolute, or name Ceph images.
  std::vector<SegmentLines> segment_lines;  // In the order of `store.segments`.
  sphere::CephOptions ceph;
  uint64_t initial_size = kDefaultDiskSize;  // Of disk.img, in bytes, when the store is created.
  Schedule schedule;
  std::string monitoring_group;  // A name or a number, or empty for none.
};

// Reads and parses the file. Relative paths in it start from the file's real directory, even if
// `path` is a symbolic link. Also fails with the system error if the file cannot be read, and with
// kInvalid if it is not a regular file of at most kMaxConfigSize bytes.
Result<Config> load_config(const std::string& path);
// Parses `text` as the contents of the file at `path`, which is not read. `path` appears in error
// messages, and relative paths start from its directory.
Result<Config> parse_config(std::string_view text, const std::string& path);

// Returns `text` as a quoted and escaped TOML string.
std::string quote_for_config(const std::string& text);
// Returns the commented text of a new config file for `path`. The log and the one segment that it
// names lie in the same directory. `capacity` is the size of that segment, and `disk_size` that of
// disk.img, both in bytes.
std::string new_config_text(const std::string& path, uint64_t disk_size, uint64_t capacity);

}  // namespace logstor
