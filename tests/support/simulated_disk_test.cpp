#include "tests/support/simulated_disk.h"

#include <set>

#include "tests/support/results.h"

namespace sphere::test {
namespace {

using Mishap = SimulatedDisk::Mishap;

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

// Two sectors of 'a', flushed.
struct Filled {
  explicit Filled(uint64_t seed = 1, Caching caching = Caching::kCached)
      : disk(seed), device(MUST(disk.open("file", Access::kCreate, caching))) {
    MUST(write('a'));
    MUST(device->flush());
  }
  Status write(char letter) const {
    return device->write(0, as_bytes(std::string(2 * kSectorSize, letter)));
  }
  int bits_unlike(char letter) const {
    std::string text(2 * kSectorSize, '?');
    MUST(device->read(0, as_mutable_bytes(text)));
    int count = 0;
    for (const char each : text) count += std::popcount(static_cast<uint8_t>(each ^ letter));
    return count;
  }

  SimulatedDisk disk;
  std::unique_ptr<Device> device;
};

constexpr const char* kOld = "aaaaaaaaaaaaaaaa";
constexpr const char* kNew = "bbbbbbbbbbbbbbbb";

TEST(SimulatedDisk, AnInjectionStrikesOnlyTheChosenCallsOfItsKind) {
  Filled rig;
  rig.disk.inject(Mishap::kFailedRead, 1, 2);
  std::string text(kSectorSize, '?');
  for (const bool works : {true, false, false, true}) {
    MUST(rig.write('b'));
    EXPECT_EQ(rig.device->read(0, as_mutable_bytes(text)).has_value(), works);
    EXPECT_EQ(text == std::string(kSectorSize, 'b'), works);
  }
  EXPECT_EQ(rig.disk.strikes().size(), 2);
  rig.disk.inject(Mishap::kFailedWrite, 0, 100);
  EXPECT_TRUE(fails(rig.write('c'), Fault::kIo));
  EXPECT_EQ(letters(rig.disk), kNew);
  rig.disk.relent();
  EXPECT_TRUE(rig.write('c'));
}

TEST(SimulatedDisk, AFailedFlushLosesDataThatTheCacheStillShowsAndTheNextFlushSucceeds) {
  for (const bool by_power_cut : {false, true}) {
    std::set<std::string> seen;
    for (uint64_t seed = 0; seed < 50; ++seed) {
      Filled rig(seed);
      MUST(rig.write('b'));
      rig.disk.inject(Mishap::kFailedFlush, 0);
      EXPECT_TRUE(fails(rig.device->flush(), Fault::kIo, "flush"));
      EXPECT_TRUE(rig.device->flush());
      EXPECT_EQ(letters(rig.disk), kNew);
      by_power_cut ? rig.disk.cut_power() : rig.device->evict();
      seen.insert(letters(rig.disk));
    }
    EXPECT_THAT(seen, testing::IsSupersetOf({kOld, kNew}));
  }
}

TEST(SimulatedDisk, WritingAgainMendsWhatAFailedFlushLostOnlyOnceThatIsFlushed) {
  std::set<std::string> unflushed;
  for (uint64_t seed = 0; seed < 100; ++seed) {
    Filled rig(seed);
    rig.disk.inject(Mishap::kFailedFlush, 0);
    EXPECT_FALSE(rig.device->write_durably(0, as_bytes(std::string(2 * kSectorSize, 'b'))));
    MUST(rig.write('b'));
    SimulatedDisk copy(seed, rig.disk);
    copy.cut_power();
    unflushed.insert(letters(copy));
    MUST(rig.device->flush());
    rig.disk.cut_power();
    EXPECT_EQ(letters(rig.disk), kNew);
  }
  EXPECT_THAT(unflushed, testing::Contains(kOld));
}

TEST(SimulatedDisk, NoCacheHidesAFailedFlushFromDirectReads) {
  for (uint64_t seed = 0; seed < 20; ++seed) {
    Filled rig(seed, Caching::kDirect);
    MUST(rig.write('b'));
    rig.disk.inject(Mishap::kFailedFlush, 0);
    EXPECT_FALSE(rig.device->flush());
    const std::string shown = letters(rig.disk);
    rig.disk.cut_power();
    EXPECT_EQ(letters(rig.disk), shown);
  }
}

TEST(SimulatedDisk, AShortWriteOrALackOfSpaceLeavesAFirstPart) {
  for (const auto& [mishap, fault] :
       {std::pair(Mishap::kShortWrite, Fault::kIo), {Mishap::kNoSpace, Fault::kNoSpace}}) {
    std::set<std::string> seen;
    for (uint64_t seed = 0; seed < 200; ++seed) {
      Filled rig(seed);
      rig.disk.inject(mishap, 0);
      EXPECT_TRUE(fails(rig.write('b'), fault));
      seen.insert(letters(rig.disk));
    }
    EXPECT_EQ(seen.size(), 16);
    EXPECT_THAT(seen, testing::Each(testing::MatchesRegex("b*a+")));
  }
}

TEST(SimulatedDisk, AnAllocationThatFindsNoSpaceTakesNone) {
  Filled rig;
  rig.disk.inject(Mishap::kNoSpace, 0);
  EXPECT_TRUE(fails(rig.device->allocate(0, kMiB), Fault::kNoSpace));
  EXPECT_EQ(rig.disk.allocated_bytes("file"), 2 * kSectorSize);
}

TEST(SimulatedDisk, ABitThatFlipsInAWriteStaysAndOneInAReadDoesNot) {
  Filled rig;
  rig.disk.inject(Mishap::kFlippedRead, 0);
  EXPECT_EQ(rig.bits_unlike('a'), 1);
  EXPECT_EQ(rig.bits_unlike('a'), 0);
  rig.disk.inject(Mishap::kFlippedWrite, 0);
  MUST(rig.write('b'));
  EXPECT_EQ(rig.bits_unlike('b'), 1);
  EXPECT_EQ(rig.bits_unlike('b'), 1);
}

TEST(SimulatedDisk, ALostOrMisdirectedWriteReportsSuccess) {
  Filled rig;
  rig.disk.inject(Mishap::kLostWrite, 0);
  MUST(rig.write('b'));
  EXPECT_EQ(letters(rig.disk), kOld);
  rig.disk.inject(Mishap::kMisdirectedWrite, 0);
  fill(*rig.device, 0, 'b');
  EXPECT_EQ(letters(rig.disk), "aaaaaaaabbbbbbbb");
  EXPECT_THAT(rig.disk.strikes().at(0).sector, testing::Each(std::byte{'b'}));
}

}  // namespace
}  // namespace sphere::test
