// The label: an on-disk header that says which store a file belongs to, and what the file is: the
// log, or a segment (a file or device that holds the store's data) with a given id. The log and
// every segment hold two copies, in sectors 0 and 3.
//
// The functions take no lock, so the caller must not read or write a device's label while another
// thread writes it. They return the device's errors, and do not stop the store.
#pragma once

#include <array>

#include "store/base/units.h"
#include "store/device/device.h"

namespace sphere {

constexpr uint32_t kFormatVersion = 1;

using Magic = std::array<char, 8>;
// A store's unique id, chosen at random when the store is created.
using Fingerprint = std::array<std::byte, 16>;

constexpr Magic kSegmentMagic{'S', 'P', 'H', 'R', '-', 'S', 'E', 'G'};
constexpr Magic kLogMagic{'S', 'P', 'H', 'R', '-', 'L', 'O', 'G'};

// kJoining marks a segment that is being added, and kEmptied one that has been evacuated for
// removal. Both are known to hold no data. The root block (the superblock), not this state, decides
// whether a segment is part of the store. The state tells the next open what to do with a segment
// that the root block does not list. Every other file is a kMember.
enum class MemberState : uint8_t { kMember = 0, kJoining = 1, kEmptied = 2 };

struct Label {
  Le32 checksum;
  Magic magic;
  Le32 version;
  Fingerprint fingerprint;
  Le32 segment;  // The segment's id. Zero in the log.
  // The store's epoch (its count of opens for writing) when the file was last opened. An outdated
  // copy of the file is detected by its lower epoch.
  Le64 epoch;
  Le8 member_state;
};
static_assert(sizeof(Label) == 45);

// The type of a checksummed sector.
enum class ChecksumDomain : uint8_t { kRoot = 1, kLogBlock = 2, kPage = 3, kStamp = 4 };
// Returns the checksum seed for one type of sector in one store, so that a sector of another type,
// or from another store, fails its checksum.
uint32_t salt_for(const Fingerprint& fingerprint, ChecksumDomain what);

// Returns the valid copy with the higher epoch, or nullopt if neither copy is valid. If no copy is
// valid and one could not be read, fails with the read error instead. The caller must check the
// version and the fingerprint.
Result<std::optional<Label>> read_label(Device& device);
// Returns how many of the two copies are unreadable, damaged, of an older epoch than `label`, or
// identify a different file from `label`.
unsigned count_bad_labels(Device& device, const Label& label);
// Sets the checksum and writes both copies durably, one after the other, so that a crash can tear
// at most one.
Status write_label(Device& device, const Label& label);

}  // namespace sphere
