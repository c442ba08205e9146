// What may be a label, and the rules that keep one from being taken for anything else.
#pragma once

#include <string_view>

#include "core/base/vocabulary.h"

namespace logstor {

constexpr std::string_view kLatest = "latest";

Status check_label(std::string_view label);
// Stricter, for a label that no store has yet: other programs print the names in snapshots/ too.
Status check_new_label(std::string_view label);

}  // namespace logstor
