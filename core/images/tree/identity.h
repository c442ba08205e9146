// What tells one snapshot from every other, in any store. Numbers and labels do not.
#pragma once

#include "core/images/tree/version.h"

namespace logstor {

Identity identity_of(const Version& snapshot, const sphere::Store& store);
Identity identity_from(Bytes anything);
Identity random_identity();

// As 32 hexadecimal digits.
std::string spell_identity(const Identity& identity);
std::optional<Identity> parse_identity(std::string_view text);

}  // namespace logstor
