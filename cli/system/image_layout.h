// What an image holds: its partitions and filesystems, and the size of sector that they were made
// for.
#pragma once

#include <vector>

#include "core/base/vocabulary.h"
#include "store/base/descriptor.h"

namespace logstor::cli {

struct ImagePart {
  int number;  // Zero for all of an image that has no partitions.
  uint64_t offset;
  uint64_t size;
  std::string type{};  // As blkid names it. Empty if nothing is recognised.
  bool is_filesystem = false;
};

struct ImageLayout {
  unsigned sector_size;
  std::vector<ImagePart> parts;
};

// Unless it is told the size of a sector, it takes 4,096 bytes wherever the contents allow.
Result<ImageLayout> examine_image(const sphere::Descriptor& image, const std::string& path,
                                  std::optional<unsigned> sector_size);

// Gives a Btrfs another UUID, so that the kernel cannot take it for the one that it is a copy of.
Status disguise_btrfs(const sphere::Descriptor& image, const std::string& path,
                      const ImagePart& part);

}  // namespace logstor::cli
