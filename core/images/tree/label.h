// What may be a label or a clone's name, and the rules that keep one from being taken for anything
// else.
#pragma once

#include <string>
#include <string_view>

#include "core/base/vocabulary.h"

namespace logstor {

constexpr size_t kMaxLabelSize = 128;
constexpr std::string_view kLatest = "latest";

Status check_label(std::string_view label);
// Stricter, for a label that no store has yet: other programs print the names in snapshots/ too.
Status check_new_label(std::string_view label);

constexpr std::string_view kDiskName = "disk.img";
constexpr std::string_view kImageSuffix = ".img";

Status check_clone_name(std::string_view name);
// Takes "NAME", "NAME.img" or "clones/NAME.img" to "NAME".
std::string_view clone_name_in(std::string_view text);
// Returns the clone's path in the mounted tree: "clones/NAME.img".
std::string clone_path(std::string_view name);

}  // namespace logstor
