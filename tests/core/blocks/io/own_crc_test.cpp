// Data that ends in its own CRC32C, as many blocks of ext4 and records of databases do. A CRC32C
// cannot tell one such piece from another.
#include "core/engine.h"
#include "tests/support/sample_rig.h"

namespace logstor::test {
namespace {

using sphere::test::ending_in_own_crc;

sphere::StoreOptions without_features() {
  sphere::StoreOptions options = small_options();
  options.known_features.clear();
  return options;
}

void overwrite(SimulatedDisk& host, const std::string& path, uint64_t offset,
               std::string_view bytes) {
  MUST(MUST(host.open(path, sphere::Access::kWrite, {}))->write_durably(offset, as_bytes(bytes)));
}

std::string contents_of(SimulatedDisk& host, const std::string& path) {
  const auto file = MUST(host.open(path, sphere::Access::kRead, {}));
  std::string bytes = zeros(MUST(file->size()));
  MUST(file->read(0, as_mutable_bytes(bytes)));
  return bytes;
}

// Returns whether a read notices that the sector of block `index` has kept an older block.
bool notices_a_lost_write(SampleRig& rig, uint64_t index) {
  rig.write(index * kBlockSize, ending_in_own_crc(pattern(1, kBlockSize)));
  rig.flush();
  const Sector sector = rig.sector_of(disk_map_of(*rig.runtime), index * kBlockSize);
  overwrite(rig.host, "segment", index_of(sector) * kBlockSize,
            ending_in_own_crc(pattern(2, kBlockSize)));
  std::string found = zeros(kBlockSize);
  return fails(open_disk(*rig.runtime)->read(index * kBlockSize, as_mutable_bytes(found)),
               Fault::kDamaged);
}

// Replaces each occurrence of one record by another, as a torn write over an older sector could.
// Returns how many of the changed sectors still pass their checksum.
int count_unnoticed_tears(SampleRig& rig, const std::string& path, sphere::ChecksumDomain domain) {
  const std::string record = ending_in_own_crc(pattern(1, 200));
  rig.make_directory("files");
  rig.put("files/record", record);
  rig.flush();
  rig.checkpoint();
  const uint32_t salt = sphere::salt_for(rig.store().files().fingerprint(), domain);
  std::string bytes = contents_of(rig.host, path);
  const size_t first = bytes.find(record);
  EXPECT_NE(first, std::string::npos);
  int unnoticed = 0;
  for (size_t at = first; at != std::string::npos; at = bytes.find(record)) {
    const Bytes sector = as_bytes(bytes).subspan(at - at % kBlockSize, kBlockSize);
    EXPECT_TRUE(sphere::has_valid_checksum(sector, salt));
    std::ranges::copy(ending_in_own_crc(pattern(2, 200)), &bytes[at]);
    unnoticed += sphere::has_valid_checksum(sector, salt) ? 1 : 0;
  }
  return unnoticed;
}

TEST(OwnCrc, ALostWriteOfSuchABlockIsNoticed) {
  SampleRig rig;
  EXPECT_TRUE(notices_a_lost_write(rig, 0));
}

TEST(OwnCrc, ATornPageOrLogBlockIsNoticedOnlyWithXxh3) {
  for (const auto& [path, domain] : {std::pair("segment", sphere::ChecksumDomain::kPage),
                                     std::pair("log", sphere::ChecksumDomain::kLogBlock)}) {
    SampleRig rig;
    EXPECT_EQ(count_unnoticed_tears(rig, path, domain), 0) << path;
    SampleRig old(1, without_features());
    EXPECT_NE(count_unnoticed_tears(old, path, domain), 0) << path;
  }
}

TEST(OwnCrc, AnOldStoreGetsXxh3FromAnUpgradeAndKeepsItsOldBlocks) {
  SampleRig rig(1, without_features());
  rig.fill_sample();
  rig.close();
  rig.options.store = small_options();
  rig.open();
  EXPECT_FALSE(notices_a_lost_write(rig, 40));
  MUST(Engine(*rig.runtime).upgrade());
  EXPECT_TRUE(notices_a_lost_write(rig, 40));

  rig.write(40 * kBlockSize, pattern(3, kBlockSize));
  rig.flush();
  const Contents before = rig.contents();
  rig.crash_and_recover();  // The log has blocks with both kinds of checksum.
  MUST(compact(*rig.runtime));
  EXPECT_EQ(rig.contents(), before);
  rig.check();
}

}  // namespace
}  // namespace logstor::test
