#include "cli/system/image_layout.h"

#include <blkid.h>
#include <sys/stat.h>

#include "core/images/tree/identity.h"
#include "store/base/checksum.h"

namespace logstor::cli {
namespace {

constexpr unsigned kSmallSector = 512;  // blkid counts in these, whatever the device's are.
constexpr unsigned kLargeSector = 4096;

using Probe = std::unique_ptr<std::remove_pointer_t<blkid_probe>, decltype(&blkid_free_probe)>;

Probe probe_of(int image, uint64_t offset, uint64_t size) {
  Probe probe(blkid_new_probe(), blkid_free_probe);
  INVARIANT(probe != nullptr);
  if (size == 0 || blkid_probe_set_device(probe.get(), image, static_cast<blkid_loff_t>(offset),
                                          static_cast<blkid_loff_t>(size)) != 0) {
    probe.reset();
  }
  return probe;
}

std::string value_in(const Probe& probe, const char* name) {
  const char* value = nullptr;
  return blkid_probe_lookup_value(probe.get(), name, &value, nullptr) == 0 ? value : "";
}

// Fills in the type of `part`. Returns whether its contents can be used with 4,096-byte sectors,
// which is assumed of unrecognised contents.
bool identify(int image, ImagePart& part) {
  const Probe probe = probe_of(image, part.offset, part.size);
  if (!probe) return true;
  blkid_probe_set_superblocks_flags(probe.get(), BLKID_SUBLKS_TYPE | BLKID_SUBLKS_USAGE);
  if (blkid_do_safeprobe(probe.get()) != 0) return true;
  part.type = value_in(probe, "TYPE");
  part.is_filesystem = value_in(probe, "USAGE") == "filesystem";
  return std::strtoul(value_in(probe, "BLOCK_SIZE").c_str(), nullptr, 10) >= kLargeSector;
}

std::vector<ImagePart> read_partitions(int image, uint64_t size, unsigned sector_size) {
  std::vector<ImagePart> parts;
  const Probe probe = probe_of(image, 0, size);
  if (!probe) return parts;
  blkid_probe_set_sectorsize(probe.get(), sector_size);
  blkid_partlist list = blkid_probe_get_partitions(probe.get());
  for (int i = 0; list != nullptr && i < blkid_partlist_numof_partitions(list); ++i) {
    blkid_partition partition = blkid_partlist_get_partition(list, i);
    ImagePart part{blkid_partition_get_partno(partition),
                   static_cast<uint64_t>(blkid_partition_get_start(partition)) * kSmallSector,
                   static_cast<uint64_t>(blkid_partition_get_size(partition)) * kSmallSector};
    if (blkid_partition_is_extended(partition) != 0 || part.offset >= size) continue;
    part.size = std::min(part.size, size - part.offset);
    identify(image, part);
    parts.push_back(std::move(part));
  }
  return parts;
}

// Scores a partition table that was read with a guessed sector size. An MBR does not record its
// sector size. But its partitions have recognisable contents only at the right size, and the first
// partition usually starts at 1 MiB.
auto likelihood(const std::vector<ImagePart>& parts) {
  const auto is_known = [](const ImagePart& part) { return !part.type.empty(); };
  return std::tuple(std::ranges::count_if(parts, is_known), !parts.empty(),
                    std::ranges::count(parts, kMiB, &ImagePart::offset));
}

struct BtrfsSuperblock {
  static constexpr uint64_t kOffset = 64 * kKiB;
  static constexpr uint64_t kHasMetadataUuid = 1 << 10;

  Le32 crc32c;  // Of all from `uuid` on, if `checksum_type` is zero.
  std::array<std::byte, 28> longer_checksum;
  Identity uuid;
  std::array<std::byte, 140> unused;
  Le64 incompatible_flags;
  Le16 checksum_type;
  std::array<std::byte, 373> also_unused;
  Identity metadata_uuid;  // The UUID in its tree blocks, if that differs from `uuid`.
  std::array<std::byte, 3509> rest;
};
static_assert(sizeof(BtrfsSuperblock) == 4096 && offsetof(BtrfsSuperblock, metadata_uuid) == 0x23b);

}  // namespace

Result<ImageLayout> examine_image(const sphere::Descriptor& image, const std::string& path,
                                  std::optional<unsigned> sector_size) {
  struct stat info {};
  if (::fstat(image.get(), &info) != 0) return sphere::fail_errno(errno, path, "examine");
  const auto size = static_cast<uint64_t>(info.st_size);
  ImagePart whole{0, 0, size};
  const bool fits_large = identify(image.get(), whole) && size % kLargeSector == 0;

  ImageLayout layout{sector_size.value_or(kSmallSector), {}};
  layout.parts = read_partitions(image.get(), size, layout.sector_size);
  if (!sector_size && fits_large) {
    std::vector<ImagePart> large = read_partitions(image.get(), size, kLargeSector);
    if (layout.parts.empty() || likelihood(large) > likelihood(layout.parts))
      layout = {kLargeSector, std::move(large)};
  }
  if (layout.parts.empty()) layout.parts.push_back(std::move(whole));
  return layout;
}

Status randomize_btrfs_uuid(const sphere::Descriptor& image, const std::string& path,
                            const ImagePart& part) {
  BtrfsSuperblock super{};
  const auto offset = static_cast<off_t>(part.offset + BtrfsSuperblock::kOffset);
  if (::pread(image.get(), &super, sizeof(super), offset) != sizeof(super))
    return sphere::fail_errno(errno, path, "read");
  const auto checksum = [&] {
    return sphere::crc32c(bytes_of(super).subspan(offsetof(BtrfsSuperblock, uuid)));
  };
  // A superblock with another checksum is left alone. From Linux 6.7 on, the kernel tells copies
  // apart itself.
  if (super.checksum_type != 0 || super.crc32c != checksum()) return {};
  if ((super.incompatible_flags & BtrfsSuperblock::kHasMetadataUuid) == 0)
    super.metadata_uuid = super.uuid;
  super.incompatible_flags |= BtrfsSuperblock::kHasMetadataUuid;
  super.uuid = random_identity();
  super.crc32c = checksum();
  if (::pwrite(image.get(), &super, sizeof(super), offset) == sizeof(super)) return {};
  return sphere::fail_errno(errno, path, "write");
}

}  // namespace logstor::cli
