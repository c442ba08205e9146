// Validates snapshot labels and clone names. Both become file names in the mounted tree, so the
// rules keep them from being mistaken for a path, a snapshot's number or a reserved name.
//
// The functions keep no state and need no lock. A check fails with kInvalid, and does not test
// whether the name is taken.
#pragma once

#include <string>
#include <string_view>

#include "core/base/vocabulary.h"

namespace logstor {

constexpr size_t kMaxLabelSize = 128;
constexpr std::string_view kLatest = "latest";

// A label is 1 to kMaxLabelSize bytes of UTF-8 with no '/' and no control character. It cannot be
// "latest", ".", ".." or all digits.
Status check_label(std::string_view label);
// A stricter check, for a label that is being chosen now rather than read from a store or a backup.
// It applies check_label(), and also refuses line separators and bidirectional controls, because
// other programs print the names in snapshots/ without escaping them.
Status check_new_label(std::string_view label);

constexpr std::string_view kDiskName = "disk.img";
constexpr std::string_view kImageSuffix = ".img";

// A clone's name is 1 to kMaxLabelSize bytes of printable UTF-8 with no '/'. It cannot be "disk",
// start with "." or end with ".img".
Status check_clone_name(std::string_view name);
// Returns the NAME in "NAME", "NAME.img" or "clones/NAME.img". The result points into `text`, and
// is not validated.
std::string_view clone_name_in(std::string_view text);
// Returns the clone's path in the mounted tree: "clones/NAME.img".
std::string clone_path(std::string_view name);

}  // namespace logstor
