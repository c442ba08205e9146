#include "store/page/duplicated_pages.h"

#include "tests/support/store_rig.h"

namespace sphere::test {
namespace {

struct PageRig : StoreRig {
  explicit PageRig(uint64_t seed = 1) : StoreRig(seed), object(plant(1, kMaxObjectSize).front()) {
    put(object, pattern(1, kMaxObjectSize));
    const ObjectReader::Location location = MUST(store->objects().locate(object));
    const Sector page = location.partition.layout.object_space(location.entry.offset).page.sector;
    copies = {index_of(page) * kSectorSize,
              index_of(store->heap().geometry.second_copy_of(page)) * kSectorSize};
    close();
  }

  void damage(size_t copy) { disk.flip_bit("segment", copies[copy] + 200); }
  std::string contents() const { return get(object, kMaxObjectSize); }

  Pid object;
  std::array<uint64_t, 2> copies{};
};

TEST(DuplicatedPages, EitherCopyHealsTheOther) {
  PageRig rig;
  for (const size_t copy : {0U, 1U, 0U}) {
    rig.damage(copy);
    rig.open();
    EXPECT_EQ(rig.contents(), pattern(1, kMaxObjectSize));
    EXPECT_EQ(rig.store->journal().cache().counters().healed, 1);
    rig.close();
  }
}

TEST(DuplicatedPages, LosingBothCopiesIsAnErrorThatNamesThem) {
  PageRig rig;
  rig.damage(0);
  rig.damage(1);
  rig.open();
  EXPECT_TRUE(fails(rig.store->objects().read<Le64>(rig.object), Fault::kDamaged,
                    fmt::format("segment, sector {}", rig.copies[1] / kSectorSize)));
}

TEST(DuplicatedPages, APageInTheWrongPlaceIsNotBelieved) {
  PageRig rig;
  const auto device = MUST(rig.disk.open("segment", Access::kWrite, Caching::kCached));
  SectorBytes neighbour{};
  MUST(device->read(rig.copies[0] + kSectorSize, neighbour));
  MUST(device->write(rig.copies[0], neighbour));
  rig.open();
  EXPECT_EQ(rig.contents(), pattern(1, kMaxObjectSize));
}

TEST(DuplicatedPages, TheOnlyGoodCopyIsWrittenLast) {
  for_each_seed(80, [](uint64_t seed) {
    PageRig rig(seed);
    rig.damage(seed % 2);
    rig.open();
    rig.put(rig.object, pattern(2, kMaxObjectSize));
    rig.disk.halt_after(seed / 2 % 5);
    EXPECT_FALSE(rig.store->journal().checkpointer().checkpoint());
    rig.crash_and_recover();
    EXPECT_EQ(rig.contents(), pattern(2, kMaxObjectSize));
  });
}

}  // namespace
}  // namespace sphere::test
