#include "store/device/simulated_disk.h"

#include <set>

#include "tests/support/results.h"

namespace sphere::test {
namespace {

std::unique_ptr<Device> open(SimulatedDisk& disk, Access access) {
  return MUST(disk.open("file", access, Caching::kCached));
}

void fill(Device& device, uint64_t sector, char letter) {
  MUST(device.write(sector * kSectorSize, as_bytes(std::string(kSectorSize, letter))));
}

// One letter for each 512 bytes of the first two sectors.
std::string letters(SimulatedDisk& disk) {
  std::string text(2 * kSectorSize, '?');
  MUST(open(disk, Access::kRead)->read(0, as_mutable_bytes(text)));
  std::string summary;
  for (size_t at = 0; at < text.size(); at += 512) {
    EXPECT_EQ(text.substr(at, 512), std::string(512, text[at]));
    summary += text[at];
  }
  return summary;
}

std::string after_cut(uint64_t seed) {
  SimulatedDisk disk(seed);
  const auto device = open(disk, Access::kCreate);
  fill(*device, 0, 'a');
  fill(*device, 1, 'a');
  MUST(device->flush());
  fill(*device, 0, 'b');
  fill(*device, 1, 'c');
  disk.cut_power();
  return letters(disk);
}

TEST(SimulatedDisk, ACutKeepsDropsReordersAndTearsUnflushedWrites) {
  std::set<std::string> seen;
  for (uint64_t seed = 0; seed < 200; ++seed) seen.insert(after_cut(seed));
  EXPECT_THAT(seen,
              testing::IsSupersetOf({"bbbbbbbbcccccccc", "aaaaaaaaaaaaaaaa", "aaaaaaaacccccccc"}));
  EXPECT_THAT(seen, testing::Contains(testing::ContainsRegex("bab")));
  EXPECT_THAT(seen, testing::Each(testing::MatchesRegex("[ab]{8}[ac]{8}")));
}

TEST(SimulatedDisk, TheSameSeedGivesTheSameDamage) {
  for (uint64_t seed = 0; seed < 20; ++seed) EXPECT_EQ(after_cut(seed), after_cut(seed));
}

TEST(SimulatedDisk, ADurableWriteSurvivesAndFlushesNothingElse) {
  std::set<std::string> seen;
  for (uint64_t seed = 0; seed < 50; ++seed) {
    SimulatedDisk disk(seed);
    const auto device = open(disk, Access::kCreate);
    fill(*device, 0, 'a');
    MUST(device->write_durably(kSectorSize, as_bytes(std::string(kSectorSize, 'd'))));
    disk.kill_process();
    EXPECT_EQ(letters(disk), "aaaaaaaadddddddd");
    disk.cut_power();
    seen.insert(letters(disk));
  }
  EXPECT_GT(seen.size(), 1);
  EXPECT_THAT(seen, testing::Each(testing::EndsWith("dddddddd")));
}

TEST(SimulatedDisk, AHaltFailsEveryCallAndOldDevicesStayDead) {
  SimulatedDisk disk(1);
  const auto device = open(disk, Access::kCreate);
  disk.halt_after(1);
  fill(*device, 0, 'a');
  EXPECT_TRUE(fails(device->flush(), Fault::kIo));
  EXPECT_TRUE(disk.halted());
  disk.cut_power();
  EXPECT_TRUE(fails(device->flush(), Fault::kIo));
  EXPECT_TRUE(open(disk, Access::kWrite)->flush());
}

}  // namespace
}  // namespace sphere::test
