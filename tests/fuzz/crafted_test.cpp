// Hostile stores that mutation would take too long to find. Each would cost hours, or all memory.

#include <nlohmann/json.hpp>

#include "cli/requests/commands.h"
#include "core/blocks/map/forward_map.h"
#include "core/namespaces/btree/btree.h"
#include "tests/fuzz/exercise.h"
#include "tests/fuzz/forgery.h"
#include "tests/fuzz/watch.h"
#include "tests/support/engine_rig.h"

namespace logstor::fuzz {
namespace {

using namespace test;

using sphere::RootBlock;
using sphere::test::fails;

constexpr auto kDamaged = Fault::kDamaged;

class CraftedStore : public testing::Test {
 protected:
  CraftedStore() {
    sample.restore(SampleStore::Ending::kClosed);
    open();
  }

  void open() { runtime = MUST(Runtime::open(sample.host, sample.options)); }

  // Commits a change behind the engine's back, and opens the store again.
  void craft(const std::function<void(History&)>& change) {
    {
      History history = MUST(runtime->store().begin());
      change(history);
      MUST(history.commit());
    }
    MUST(runtime->close());
    runtime.reset();
    sample.keep("crafted");
    open();
  }

  void change_version(History& history, VersionId id, const VersionEditor::Change& change) const {
    MUST(VersionEditor(runtime->catalog(), token_of(*runtime), history).modify(id, change));
  }

  CatalogRecord catalog() const { return MUST(runtime->catalog().read()); }
  Version head() const { return version_of(*runtime, version_id(catalog().disk)); }
  VersionId number_of(std::string_view label) const {
    return MUST(runtime->snapshots().resolve(label)).number;
  }
  InodeInfo inode(std::initializer_list<std::string_view> path) const {
    InodeInfo found = MUST(runtime->namespaces().stat(kObjectsDirectory));
    for (const std::string_view name : path) {
      found = MUST(runtime->namespaces().look_up({found.id, name}));
    }
    return found;
  }

  // A leaf whose first `count` blocks are the disk's first.
  Pid leaf(History& history, size_t count) const {
    const MapEntry entry = entry_in(*runtime, head().map.pid(), BlockAddress{0});
    MapLeaf entries;
    for (size_t slot = 0; slot < count; ++slot) entries.set_entry(slot, entry);
    return MUST(entries.create(history));
  }

  // A radix tree of four nodes, in which every key leads to `value`.
  static Pid tree_of_only(History& history, Pid value) {
    for (unsigned level = 0; level < kTreeLevels; ++level) {
      MapNode node;
      for (uint32_t slot = 0; slot < kFanout; ++slot) node.set_child(slot, value);
      value = MUST(node.create(history));
    }
    return value;
  }

  // A B-tree of the greatest height, with one node on each level.
  static Pid btree_of_only(History& history, uint64_t value) {
    for (uint8_t level = 0; level <= kMaxBTreeLevel; ++level) {
      BTreeNode node{};
      node.level = level;
      node.values.fill(value);
      std::iota(node.keys.begin(), node.keys.end(), 1U);
      value = raw(MUST(history.create(btree_shape(Values::kNumbers, level), node)));
    }
    return Pid{value};
  }

  // The disk's parent gets it too, so that a discard frees nothing and no bitmap objects.
  void give_disk_endless_map(const std::function<Pid(History&)>& make_leaf) {
    craft([&](History& history) {
      const Pid map = tree_of_only(history, make_leaf(history));
      for (const VersionId id : {head().id, version_id(head().parent)}) {
        change_version(history, id, [&](VersionRecord& record) {
          record.map = Reference(map);
          record.size = kMaxImageSize;
        });
      }
    });
  }

  void expect_all_to_end_and_a_salvage() {
    runtime.reset();
    sample.restore("crafted");
    exercise_reading(sample.host, sample.options);
    exercise_writing(sample.host, sample.options);
    sample.restore("crafted");
    exercise_fsck(sample.host, sample.options, true);
  }

  const Watch watch;
  SampleStore& sample = SampleStore::get();
  std::unique_ptr<Runtime> runtime;
};

TEST_F(CraftedStore, ADirectoryWhoseNodesShareTheirChildrenIsDamaged) {
  const InodeInfo directory = inode({"first", "folder"});
  craft([&](History& history) {
    const Pid tree = btree_of_only(history, raw(inode({"first", "small"}).id));
    MUST(history.write_reference(directory.pid, 0, tree));
  });
  EXPECT_TRUE(fails(runtime->namespaces().list(directory.id, 0, [](const Entry&) { return true; }),
                    kDamaged));
  expect_all_to_end_and_a_salvage();
}

TEST_F(CraftedStore, ATreeOfEmptyNodesIsDamaged) {
  give_disk_endless_map([](History&) { return kNullPid; });
  const ReferenceTree tree(runtime->store().objects(), head().map.pid());
  EXPECT_TRUE(fails(seek_leaf(token_of(*runtime), head().map.pid(), 0), kDamaged));
  EXPECT_TRUE(fails(tree.at_or_after(0), kDamaged));
  EXPECT_TRUE(fails(tree.at_or_before(kTreeKeys - 1), kDamaged));
  expect_all_to_end_and_a_salvage();
}

TEST_F(CraftedStore, SeekingDataAmongEndlessEmptyLeavesFails) {
  give_disk_endless_map([&](History& history) { return leaf(history, 0); });
  EXPECT_TRUE(fails(open_disk(*runtime)->seek_data(0), kDamaged));
  expect_all_to_end_and_a_salvage();
}

TEST_F(CraftedStore, SeekingAHoleAmongEndlessFullLeavesFails) {
  give_disk_endless_map([&](History& history) { return leaf(history, kLeafBlocks); });
  EXPECT_TRUE(fails(open_disk(*runtime)->seek_hole(0), kDamaged));
}

TEST_F(CraftedStore, DiscardingEndlessLeavesFails) {
  give_disk_endless_map([&](History& history) { return leaf(history, 1); });
  EXPECT_FALSE(open_disk(*runtime)->discard(0, kMaxImageSize));
}

TEST_F(CraftedStore, DiscardingEndlessLeavesFailsWhereNoneHasSpace) {
  MUST(runtime->reclaimer().finish());
  give_disk_endless_map([&](History& history) { return leaf(history, 1); });
  MUST(runtime->reclaimer().finish());
  sphere::Reservation all = runtime->store().empty_reservation();
  while (all.grow(kBlockSize, AllocationPriority::kFreeing)) continue;
  EXPECT_TRUE(fails(open_disk(*runtime)->discard(0, kMaxImageSize), kDamaged, "more nodes"));
}

TEST_F(CraftedStore, ALeafGoesWithItsLastBlockWhateverItsHolesHold) {
  const auto first_leaf = [&] { return leaf_in(*runtime, head().map.pid(), 0); };
  craft([&](History& history) {
    MUST(history.modify<MapLeaf>(
        first_leaf(), [](MapLeaf& leaf) { leaf.set_entry(kLeafBlocks - 1, {.checksum = 1}); }));
  });
  MUST(open_disk(*runtime)->discard(0, kLeafBlocks * kBlockSize));
  MUST(runtime->flush());
  EXPECT_EQ(first_leaf(), kNullPid);
}

TEST_F(CraftedStore, ReapingEndlessLeavesThatFreeNothingEnds) {
  const Version reaped = version_of(*runtime, version_id(catalog().reaping));
  craft([&](History& history) {
    for (const VersionId id : {reaped.id, version_id(reaped.parent)}) {
      const Pid map = tree_of_only(history, leaf(history, 1));
      change_version(history, id, [&](VersionRecord& record) { record.map = Reference(map); });
    }
  });
  MUST(runtime->reclaimer().finish());
  EXPECT_TRUE(runtime->blocks().damage.is_damaged());
}

TEST_F(CraftedStore, ASnapshotThatTheCatalogDoomsIsNotReaped) {
  const VersionId number = number_of("branch");
  craft([&](History& history) {
    MUST(runtime->catalog().modify(history,
                                   [&](CatalogRecord& r) { r.pending_deletion = raw(number); }));
  });
  MUST(runtime->reclaimer().finish());
  EXPECT_TRUE(runtime->blocks().damage.is_damaged());
  EXPECT_EQ(number_of("branch"), number);
  expect_all_to_end_and_a_salvage();
}

TEST_F(CraftedStore, SiblingsThatLoopAreDamagedWhateverTheCountsSay) {
  const VersionId first = number_of("first");
  craft([&](History& history) {
    change_version(history, first, [&](VersionRecord& r) { r.next_sibling = raw(first); });
    change_version(history, version_id(head().parent),
                   [&](VersionRecord& r) { r.first_child = raw(first); });
    MUST(runtime->catalog().modify(
        history, [](CatalogRecord& r) { r.snapshot_count = r.hidden_count = UINT32_MAX; }));
  });
  EXPECT_TRUE(fails(runtime->snapshots().create(), kDamaged));
  expect_all_to_end_and_a_salvage();
}

TEST_F(CraftedStore, DirectoriesThatLoopAreDamagedWhateverTheCountsSay) {
  const InodeId space = inode({"first"}).id;
  const InodeInfo inner = inode({"first", "folder", "inner"});
  MUST(runtime->namespaces().create({space, "moved"}, {S_IFDIR | 0755}));
  MUST(runtime->flush());
  craft([&](History& history) {
    MUST(history.modify<InodeRecord>(inner.pid, [&](InodeRecord& r) { r.parent = raw(inner.id); }));
    const BTree spaces(history.objects(), catalog().namespaces.pid());
    MUST(history.modify<NamespaceRecord>(Pid{MUST(spaces.find(raw(namespace_of(space))))},
                                         [](NamespaceRecord& r) { r.inode_count = INT64_MAX; }));
  });
  EXPECT_TRUE(
      fails(runtime->namespaces().rename({space, "moved"}, {inner.id, "moved"}, Renaming::kReplace),
            kDamaged));
  expect_all_to_end_and_a_salvage();
}

TEST_F(CraftedStore, ASmallFileThatCountsBlocksIsMended) {
  craft([&](History& history) {
    MUST(history.modify<InodeRecord>(inode({"first", "small"}).pid,
                                     [](InodeRecord& r) { r.count = 3; }));
  });
  expect_all_to_end_and_a_salvage();
}

TEST_F(CraftedStore, ANameThatLeadsOutOfItsDirectoryIsNeverListed) {
  const InodeInfo file = inode({"first", "small"});
  craft([&](History& history) {
    MUST(history.write(file.pid, sizeof(InodeRecord), sphere::test::as_bytes("../up")));
  });
  EXPECT_TRUE(
      fails(runtime->namespaces().list(file.parent_id(), 0, [](const Entry&) { return true; }),
            kDamaged));
  expect_all_to_end_and_a_salvage();
}

TEST_F(CraftedStore, AZoneThatNamesAnothersPartitionDoesNotFreeIt) {
  craft([&](History& history) {
    MUST(history.modify<ZoneGroup>(MUST(runtime->catalog().zones().find(0)), [](ZoneGroup& group) {
      Le64 previous = 0;
      for (ZoneRecord& zone : group.zones) {
        if (!zone.exists()) continue;
        const Le64 own = zone.partition;
        if (previous != 0) zone.partition = previous;
        previous = own;
      }
    }));
  });
  expect_all_to_end_and_a_salvage();
}

TEST_F(CraftedStore, EndlessGroupsOfZonesAreDamaged) {
  craft([&](History& history) {
    const Pid group = MUST(runtime->catalog().zones().find(0));
    const Pid zones = tree_of_only(history, group);
    MUST(runtime->catalog().modify(history, [&](CatalogRecord& record) {
      record.zones = Reference(zones);
      record.empty_zones = 1;
    }));
  });
  MUST(runtime->reclaimer().finish());
  EXPECT_TRUE(runtime->blocks().damage.is_damaged());
  expect_all_to_end_and_a_salvage();
}

TEST_F(CraftedStore, AReferenceToPartitionZeroIsDamagedAndWaitsForNobody) {
  History history = MUST(runtime->store().begin());
  EXPECT_TRUE(fails(history.write_reference(head().pid, 0, Pid{5}), kDamaged));
  EXPECT_TRUE(fails(history.write_reference(Pid{5}, 0, kNullPid), kDamaged));
}

TEST_F(CraftedStore, AHistoryThatCannotBeUndoneIsSalvaged) {
  sphere::Journal& journal = runtime->store().journal();
  MUST(journal.append({raw(sphere::RecordType::kCompensation), 99, raw(journal.log().end())}));
  MUST(journal.log().force_all());
  runtime.reset();
  EXPECT_TRUE(fails(Runtime::open(sample.host, sample.options), kDamaged, "broken"));
  exercise_fsck(sample.host, sample.options, true);
}

TEST_F(CraftedStore, AnyOneHugeNumberInTheRootIsRefusedOrHarmless) {
  runtime.reset();
  const std::vector<std::function<void(RootBlock&, uint64_t)>> changes{
      [](RootBlock& r, uint64_t huge) { r.scan_from = r.redo_from = r.log_reaches = huge; },
      [](RootBlock& r, uint64_t huge) { r.redo_from = r.log_reaches = huge; },
      [](RootBlock& r, uint64_t huge) { r.generation = huge; },
      [](RootBlock& r, uint64_t huge) { r.cache_size = huge; },
      [](RootBlock& r, uint64_t huge) { r.log_blocks = huge; },
      [](RootBlock& r, uint64_t huge) { r.segment_blocks[0] = static_cast<uint32_t>(huge >> 32); }};
  for (const auto ending : {SampleStore::Ending::kClosed, SampleStore::Ending::kCrashed}) {
    for (const uint64_t huge : {UINT64_MAX, UINT64_MAX / 16}) {
      for (const auto& change : changes) {
        sample.restore(ending);
        Forger(sample).edit({Field::Home::kRoot, sphere::kFirstRootSector, 0},
                            [&](MutableBytes sector) {
                              auto root = sphere::load<RootBlock>(sector);
                              change(root, huge);
                              sphere::save(root, sector);
                            });
        sample.keep("crafted");
        exercise_writing(sample.host, sample.options);
        sample.restore("crafted");
        exercise_fsck(sample.host, sample.options, false);
      }
    }
  }
}

TEST_F(CraftedStore, ALogThatWouldOverwriteTheLabelIsNotReplayed) {
  using sphere::RecordType;
  const sphere::SectorBytes zeros{};
  for (const bool as_page : {false, true}) {
    sphere::Journal& journal = runtime->store().journal();
    const sphere::EditHeader format{0, 1, raw(sphere::EditKind::kFormat), 0, 0};
    MUST(as_page
             ? journal.append({raw(RecordType::kEdit), 0, 0}, bytes_of(format), bytes_of(Le64{}))
             : journal.append({raw(RecordType::kSectorImage), 0, 0}, bytes_of(Le64{}), zeros));
    MUST(journal.log().force_all());
    runtime.reset();
    EXPECT_TRUE(fails(Runtime::open(sample.host, sample.options), kDamaged, "outside"));
    exercise_fsck(sample.host, sample.options, true);
    open();
  }
}

}  // namespace
}  // namespace logstor::fuzz
