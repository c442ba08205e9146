#include "store/segment/blank.h"

#include <algorithm>

#include "store/base/sector_buffer.h"

namespace sphere {

Result<bool> is_blank(Device& device) {
  const uint64_t size = TRY(device.size());
  // A crash can leave a new file with a size and no label.
  if (device.is_file() && (size > kBlankPrefix || size % kSectorSize != 0)) return false;
  SectorBuffer prefix(std::min(size, kBlankPrefix) / kSectorSize);
  TRY(device.read(0, prefix.all()));
  return is_zero(prefix.all());
}

void make_blank(Device& device) {
  if (device.is_file()) {
    std::ignore = device.resize(0);
    return;
  }
  const uint64_t size = std::min(device.size().value_or(0), kBlankPrefix);
  std::ignore = device.write_durably(0, SectorBuffer(size / kSectorSize).all());
}

}  // namespace sphere
