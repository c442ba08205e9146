// Probes a disk image with libblkid for its partitions, its filesystems and the sector size that
// they were made for. The functions keep no state and need no lock.
#pragma once

#include <vector>

#include "core/base/vocabulary.h"
#include "store/base/descriptor.h"

namespace logstor::cli {

// One partition of an image. The offset and size are in bytes.
struct ImagePart {
  int number;  // The partition number, or zero for the whole of an unpartitioned image.
  uint64_t offset;
  uint64_t size;
  std::string type{};  // As blkid names it. Empty if nothing is recognised.
  bool is_filesystem = false;
};

struct ImageLayout {
  unsigned sector_size;
  std::vector<ImagePart> parts;
};

// Returns the layout, which always has at least one part. If `sector_size` is unset, picks 4,096
// bytes where the contents allow that, and otherwise 512. `path` is used only in messages. Fails
// only if fstat() does: contents that cannot be read count as unrecognised.
Result<ImageLayout> examine_image(const sphere::Descriptor& image, const std::string& path,
                                  std::optional<unsigned> sector_size);

// Writes a random UUID into the superblock of the Btrfs in `part`, so that the kernel does not
// mistake this copy for the original filesystem. Does nothing unless the superblock has a valid
// CRC32C. Fails with the system error if the image cannot be read or written.
Status randomize_btrfs_uuid(const sphere::Descriptor& image, const std::string& path,
                            const ImagePart& part);

}  // namespace logstor::cli
