// The log is lost, and some pages hold changes that it can no longer complete.
#include "tests/core/repair/repair_rig.h"

namespace logstor::test {
namespace {

using sphere::PageId;

// As if the power had failed before this page's turn.
void take_back(RepairRig& rig, PageId page) {
  const auto old = MUST(rig.host.open("segment.old", sphere::Access::kRead, {}));
  const auto now = MUST(rig.host.open("segment", sphere::Access::kWrite, {}));
  for (const Sector copy : {page.sector, rig.twin_of(page)}) {
    sphere::SectorBytes bytes;
    MUST(old->read(index_of(copy) * kBlockSize, bytes));
    MUST(now->write_durably(index_of(copy) * kBlockSize, bytes));
  }
}

TEST(MixedAges, WhatAHalfWrittenCheckpointTurnsIntoZerosIsListed) {
  for (uint64_t round = 0; round < 8; ++round) {
    RepairRig rig;
    rig.make_folder("files");
    for (uint64_t i = 0; i < 4; ++i) rig.write(i * kGiB, pattern(i, kBlockSize));
    rig.snapshot();
    rig.put("files/padding", pattern(0, 1 + round * 500));
    rig.flush();
    MUST(rig.store().journal().checkpointer().checkpoint());
    rig.host.copy("segment", "segment.old");
    if (round % 2 == 0) rig.write(kBlockSize, pattern(9, kBlockSize));
    rig.put("files/new", pattern(9, 1000));
    rig.flush();
    MUST(rig.store().journal().cache().write_back());
    const std::vector<PageId> pages = rig.pages();
    rig.crash();
    rig.save_files();
    for (const PageId page : pages) {
      rig.restore_files();
      take_back(rig, page);
      rig.host.remove("log");
      const Losses losses = rig.salvage();
      SCOPED_TRACE(fmt::format("round {}, sector {}: {}", round, raw(page.sector),
                               testing::PrintToString(texts_of(losses))));
      for (uint64_t i = 0; i < 4 && !is_listed(losses, "disk.img", ""); ++i) {
        EXPECT_TRUE(rig.read(i * kGiB, kBlockSize) == pattern(i, kBlockSize)) << i;
      }
      if (rig.find("files/new") && !is_listed(losses, "objects/files/new", "")) {
        EXPECT_TRUE(rig.get("files/new") == pattern(9, 1000));
      }
      rig.close();
    }
  }
}

}  // namespace
}  // namespace logstor::test
