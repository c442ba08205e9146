// An identity is a 128-bit id that names one snapshot in every store that it is sent to, which
// numbers and labels cannot do. Backups use it to find the base of an incremental stream.
//
// The functions keep no state and need no lock. Only parse_identity() can fail.
#pragma once

#include "core/images/tree/version.h"

namespace logstor {

// Returns the identity in the snapshot's record if there is one, as there is for a received
// snapshot. Otherwise it is a hash of the store's fingerprint, the number and the creation time.
Identity identity_of(const Version& snapshot, const sphere::Store& store);
// Hashes the bytes into an identity.
Identity identity_from(Bytes anything);
Identity random_identity();

// These convert to and from 32 hexadecimal digits. Parsing any other text returns nothing.
std::string spell_identity(const Identity& identity);
std::optional<Identity> parse_identity(std::string_view text);

}  // namespace logstor
