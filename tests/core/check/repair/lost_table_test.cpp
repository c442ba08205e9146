// With a page of the partition table goes the knowledge of how far its partitions are filled.
#include "tests/support/store_rig.h"

namespace sphere::test {
namespace {

class LostTable : public testing::Test, public StoreRig {
 public:
  LostTable() {
    // Like a block device, it keeps what was in a block that is freed.
    disk.observe([](const SimulatedDisk::Request& request) {
      return request.call == SimulatedDisk::Call::kRelease ? fail(Fault::kUnsupported, "no holes")
                                                           : Status();
    });
    pids = plant(400, 8);
    for (const Pid pid : pids) put(pid, "original");
    checkpoint();
  }

  void collect_after_dropping(const std::function<bool(uint32_t)>& is_dropped) {
    History history = MUST(store->begin());
    for (size_t slot = 0; slot < pids.size(); ++slot) {
      if (!is_dropped(index_of(pids[slot]))) continue;
      MUST(history.write_reference(MUST(store->objects().root()), slot, kNullPid));
      pids[slot] = kNullPid;
    }
    MUST(history.commit());
    MUST(store->collector().collect_all());
  }
  uint64_t block() const { return MUST(store->objects().open(partition_of(pids[0]))).entry.block; }

  void expect_no_loss_without_the_table() {
    const Sector page = MUST(store->heap().partitions.place_of(partition_of(pids[0]))).page.sector;
    const Sector second_copy = store->heap().geometry.second_copy_of(page);
    close();
    for (const Sector copy : {page, second_copy})
      disk.flip_bit("segment", index_of(copy) * kSectorSize);
    Repair repair;
    store = MUST(Store::open_to_repair(disk, options, repair));
    for (const Pid pid : pids) {
      if (pid == kNullPid) continue;
      EXPECT_EQ(get(pid, 8), "original");
    }
    check();
  }

  std::vector<Pid> pids;
};

TEST_F(LostTable, AVacancyAtTheEndOfAPageIsNotTheEndOfTheIndirectory) {
  collect_after_dropping([](uint32_t index) { return index == kEntriesPerPage - 1; });
  expect_no_loss_without_the_table();
}

TEST_F(LostTable, APageLeftFromAnEarlierStayInTheSameBlockIsNotPartOfIt) {
  const uint64_t first_block = block();
  collect_after_dropping([](uint32_t index) { return index == 10 || index >= kEntriesPerPage; });
  History history = MUST(store->begin());
  pids[9] = MUST(history.allocate(Shape::scalar(1000)));
  MUST(history.write(pids[9], 0, as_bytes("original")));
  MUST(history.write_reference(MUST(store->objects().root()), 9, pids[9]));
  MUST(history.allocate(Shape::scalar(8)));  // Garbage, so that the partition moves again.
  MUST(history.commit());
  MUST(store->collector().collect_all());
  ASSERT_EQ(block(), first_block);
  expect_no_loss_without_the_table();
}

}  // namespace
}  // namespace sphere::test
