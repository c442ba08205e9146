// A later format migrates by evolution. These rehearse that on the records of today's.
#include "store/bulk/evolution.h"
#include "store/large/whole_object.h"
#include "tests/support/namespace_rig.h"

namespace logstor::test {
namespace {

using sphere::Layout;

constexpr size_t kFiles = 1500;

bool is_node(const Layout& layout) {
  return layout.kind == sphere::Kind::kNapier && layout.info == inode_shape(0).info;
}

struct MigrationRig : NamespaceRig {
  MigrationRig() {
    make_directory("ns");
    for (size_t i = 0; i < kFiles; ++i) put(fmt::format("ns/{}", i), std::to_string(i));
    settle();
    for (size_t i = 0; i < kFiles; ++i) inodes.push_back(stat(fmt::format("ns/{}", i)));
  }

  // Gives each inode `more` bytes at its end, and an owner.
  Result<uint64_t> migrate(uint64_t more) const {
    return sphere::reshape(
        runtime->store(),
        [&](Pid /*pid*/, const Layout& now) -> std::optional<Layout> {
          if (!is_node(now)) return std::nullopt;
          return Layout::napier(now.info, now.size + more);
        },
        [](Bytes from, MutableBytes to) {
          sphere::copy_bytes(from, to);
          sphere::save(Le32{77}, to.subspan(offsetof(InodeRecord, user)));
          return Status();
        });
  }

  // Counts the inodes that have grown. Each must still lead to its content.
  size_t count_grown(uint64_t more) const {
    const ObjectReader& objects = runtime->store().objects();
    size_t grown = 0;
    for (const Inode& inode : inodes) {
      const uint64_t size = MUST(sphere::layout_of(objects, {inode.pid})).size;
      if (size == inode_shape(inode.name.size()).size + more) ++grown;
      const Pid content =
          MUST(sphere::read_object_reference(objects, {inode.pid}, offsetof(InodeRecord, content)));
      std::string text(inode.size, '?');
      MUST(objects.read(content, 0, as_mutable_bytes(text)));
      EXPECT_EQ(text, inode.name);
    }
    sphere::Findings findings;
    MUST(sphere::check_heap(runtime->store().heap(), findings));
    EXPECT_THAT(findings.messages(), testing::IsEmpty());
    return grown;
  }

  std::vector<Inode> inodes;
};

TEST(Migration, ChangesEveryNodeAndLeavesASoundStore) {
  MigrationRig rig;
  EXPECT_EQ(MUST(rig.migrate(0)), kFiles + 2);
  rig.crash_and_recover();
  rig.check();
  EXPECT_EQ(rig.stat("ns/7").user, 77);
  EXPECT_EQ(rig.get("ns/7"), "7");
}

TEST(Migration, NodesOutgrowTheirPartitionsAllOrNoneWhereverThePowerIsCut) {
  constexpr uint64_t kMore = 300;
  MigrationRig rig;
  size_t grown = 0;
  uint64_t cuts = 0;
  for (; grown == 0; ++cuts) {
    rig.host.halt_after(cuts * 3);
    const bool migrated = rig.migrate(kMore).has_value();
    ASSERT_TRUE(migrated || rig.host.halted());
    rig.crash_and_recover();
    grown = rig.count_grown(kMore);
    ASSERT_TRUE(grown == kFiles || (grown == 0 && !migrated)) << grown;
  }
  EXPECT_GT(cuts, 10);
  MUST(rig.runtime->store().collector().collect_all());
  EXPECT_EQ(rig.count_grown(kMore), kFiles);
}

TEST(Migration, RefusesALayoutThatItCannotMake) {
  const MigrationRig rig;
  for (const Layout& layout : {Layout::scalar(0), Layout::napier(9, 8)}) {
    const Result<uint64_t> reshaped = sphere::reshape(
        rig.runtime->store(), [&](Pid /*pid*/, const Layout& /*now*/) { return layout; },
        [](Bytes /*from*/, MutableBytes /*to*/) { return Status(); });
    EXPECT_TRUE(fails(reshaped, Fault::kInvalid));
  }
  rig.check();
}

}  // namespace
}  // namespace logstor::test
