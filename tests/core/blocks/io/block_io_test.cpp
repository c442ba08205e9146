#include "core/blocks/io/block_io.h"

#include "tests/support/engine_rig.h"

namespace logstor::test {
namespace {

class BlockIoTest : public testing::Test, public EngineRig {
 protected:
  BlockIoTest() {
    write(0, data);
    flush();
    for (uint64_t block = 0; block < 4; ++block)
      entries.push_back(entry_in(*runtime, disk_map_of(*runtime), BlockAddress{block}));
    MUST(runtime->store().zones().drain());
  }

  BlockIo& io() const { return runtime->blocks().io; }
  uint64_t place_of(size_t index) const {
    return sphere::index_of(entries[index].sector()) * kBlockSize;
  }

  const std::string data = pattern(1, 4 * kBlockSize);
  std::string out = zeros(data.size());
  std::vector<MapEntry> entries;
};

TEST_F(BlockIoTest, ABlockOfZerosIsEncodedAsAHole) {
  const BlockIo::Mappings mappings =
      io().encode(BlockAddress{7}, as_bytes(zeros(kBlockSize) + data));
  ASSERT_EQ(mappings.size(), 5);
  EXPECT_EQ(mappings[0].entry, MapEntry{});
  EXPECT_EQ(mappings[1].block, BlockAddress{8});
  EXPECT_EQ(mappings[1].entry.checksum, entries[0].checksum);
}

TEST_F(BlockIoTest, ReadEachTellsCorruptBlocksFromUnreadableOnesAndReturnsTheRest) {
  host.flip_bit("segment", place_of(0));
  host.observe([&](const SimulatedDisk::Request& request) -> Status {
    const bool covers =
        request.offset <= place_of(2) && place_of(2) < request.offset + request.length;
    return covers ? fail(Fault::kIo, "a bad sector") : Status();
  });
  const std::vector<BlockIo::BadBlock> bad = io().read_each(entries, as_mutable_bytes(out));
  host.observe({});
  ASSERT_EQ(bad.size(), 2);
  EXPECT_EQ(bad[0].index, 0);
  EXPECT_FALSE(bad[0].read_error);
  EXPECT_EQ(bad[1].index, 2);
  EXPECT_TRUE(bad[1].read_error);
  for (const size_t good : {1U, 3U})
    EXPECT_TRUE(out.substr(good * kBlockSize, kBlockSize) ==
                data.substr(good * kBlockSize, kBlockSize));
}

TEST_F(BlockIoTest, EveryWayOfReadingRefusesAnUnknownEncoding) {
  entries[1].encoding = 2;
  EXPECT_TRUE(fails(io().read(BlockAddress{0}, entries, as_mutable_bytes(out)), Fault::kDamaged,
                    "byte 4096"));
  EXPECT_TRUE(
      fails(io().read_back(entries[1], as_mutable_bytes(out).first(kBlockSize)), Fault::kDamaged));
  EXPECT_EQ(io().read_each(entries, as_mutable_bytes(out)).size(), 1);
}

}  // namespace
}  // namespace logstor::test
