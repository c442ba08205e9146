// The label that says which store a file belongs to, and as what. The log and every segment carry
// it twice.
#pragma once

#include <array>

#include "store/base/units.h"
#include "store/device/device.h"

namespace sphere {

constexpr uint32_t kFormatVersion = 1;

using Magic = std::array<char, 8>;
using Fingerprint = std::array<std::byte, 16>;

constexpr Magic kSegmentMagic{'S', 'P', 'H', 'R', '-', 'S', 'E', 'G'};
constexpr Magic kLogMagic{'S', 'P', 'H', 'R', '-', 'L', 'O', 'G'};

// All but a member are known to hold nothing. Whether one is in the store is up to the root block.
enum class MemberState : uint8_t { kMember = 0, kJoining = 1, kEmptied = 2 };

struct Label {
  Le32 checksum;
  Magic magic;
  Le32 version;
  Fingerprint fingerprint;
  Le32 segment;  // Zero in a log.
  Le64 epoch;    // Of the last session that opened the file, which exposes an outdated copy.
  Le8 member_state;
};
static_assert(sizeof(Label) == 45);

// What a sealed sector is, for salt_for().
enum class ChecksumDomain : uint8_t { kRoot = 1, kLogBlock = 2, kPage = 3 };
uint32_t salt_for(const Fingerprint& fingerprint, ChecksumDomain what);

// The newer valid copy, or nothing if the device has none.
Result<std::optional<Label>> read_label(Device& device);
// How many copies are unreadable, damaged, or not this file's.
unsigned count_bad_labels(Device& device, const Label& label);
// Durably, one copy after the other.
Status write_label(Device& device, const Label& label);

}  // namespace sphere
