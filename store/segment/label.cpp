#include "store/segment/label.h"

#include <algorithm>

#include "store/base/checksum.h"
#include "store/base/sector_buffer.h"
#include "store/segment/geometry.h"

namespace sphere {
namespace {

constexpr std::array kCopies{kLabelSector, kSecondLabelSector};
// A label is read before the store's fingerprint is known, so all stores use the same salt.
constexpr uint32_t kLabelSalt = 0;

}  // namespace

uint32_t salt_for(const Fingerprint& fingerprint, ChecksumDomain what) {
  return crc32c(fingerprint, raw(what));
}

Result<std::optional<Label>> read_label(Device& device) {
  const uint64_t size = TRY(device.size());
  std::optional<Label> newest;
  Status unreadable;
  for (const uint64_t index : kCopies) {
    if ((index + 1) * kSectorSize > size) break;
    SectorBytes sector{};
    if (Status read = device.read(index * kSectorSize, sector); !read) {
      unreadable = std::move(read);
      continue;
    }
    const auto label = load<Label>(sector);
    if (!has_valid_checksum(sector, kLabelSalt)) continue;
    if (label.magic != kSegmentMagic && label.magic != kLogMagic) continue;
    if (!newest || label.epoch > newest->epoch) newest = label;
  }
  if (!newest) TRY(unreadable);
  return newest;
}

unsigned count_bad_labels(Device& device, const Label& label) {
  return static_cast<unsigned>(std::ranges::count_if(kCopies, [&](uint64_t index) {
    SectorBytes sector{};
    if (!device.read(index * kSectorSize, sector) || !has_valid_checksum(sector, kLabelSalt))
      return true;
    const auto found = load<Label>(sector);
    return found.magic != label.magic || found.fingerprint != label.fingerprint ||
           found.segment != label.segment || found.epoch < label.epoch;
  }));
}

Status write_label(Device& device, const Label& label) {
  SectorBytes sector{};
  save(label, sector);
  write_checksum(sector, kLabelSalt);
  for (const uint64_t index : kCopies) TRY(device.write_durably(index * kSectorSize, sector));
  return {};
}

}  // namespace sphere
