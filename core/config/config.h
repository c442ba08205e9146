// The TOML file that names a store's files and sizes its caches.
#pragma once

#include <string>

#include "core/base/vocabulary.h"
#include "core/schedule/retention.h"
#include "store/options.h"

namespace logstor {

constexpr uint64_t kDefaultDiskSize = kTiB;

struct Config {
  sphere::StoreOptions store;  // Its paths are absolute.
  uint64_t initial_size = kDefaultDiskSize;
  Schedule schedule;
};

Result<Config> load_config(const std::string& path);
// `path` names the text in errors, and relative paths start from its folder.
Result<Config> parse_config(std::string_view text, const std::string& path);

// A commented config for the file at `path`, with the store's files beside it.
std::string new_config_text(const std::string& path, uint64_t disk_size, uint64_t capacity);

}  // namespace logstor
