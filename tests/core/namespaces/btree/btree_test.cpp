#include <random>

#include "core/namespaces/btree/btree_editor.h"
#include "core/namespaces/btree/btree_tally.h"
#include "tests/support/engine_rig.h"

namespace logstor::test {
namespace {

using Items = std::vector<BTreeItem>;

class BTreeRig : public sphere::test::StoreRig {
 public:
  BTreeRig() : StoreRig(1, with_a_large_log()) {}

  // Within the budget that the tally gives.
  void edit(const std::map<uint64_t, uint64_t>& changes) {
    const LogCosts costs = store->log_costs();
    BTreeTally tally(store->objects(), costs);
    Cost cost{costs.write(sizeof(Reference), 1, 1)};
    Items items;
    for (const auto& [key, value] : changes) {
      cost += MUST(tally.add(1, root_, key, value != 0 && !model.contains(key)));
      items.push_back({key, value});
    }
    const uint64_t objects_before = check().objects;
    const uint64_t log_before = raw(store->journal().log().end());
    History history = MUST(store->begin(cost.log));
    root_ = MUST(edit_btree(history, Values::kNumbers, root_, items));
    MUST(history.set_root(root_));
    EXPECT_LE(raw(store->journal().log().end()) - log_before, cost.log + kBlockSize);
    MUST(history.commit());
    EXPECT_LE(check().objects, objects_before + cost.space / sphere::footprint(sizeof(BTreeNode)));

    for (const auto& [key, value] : changes) model[key] = value;
    std::erase_if(model, [](const auto& each) { return each.second == 0; });
  }

  BTree tree() const { return {store->objects(), root_}; }

  void expect_range(uint64_t first, uint64_t last) const {
    Items found;
    MUST(tree().scan(first, last, [&](const BTreeItem& item) {
      found.push_back(item);
      return true;
    }));
    Items expected;
    for (auto it = model.lower_bound(first); it != model.upper_bound(last); ++it) {
      expected.push_back({it->first, it->second});
    }
    EXPECT_TRUE(found == expected) << first << " to " << last;
  }

  std::map<uint64_t, uint64_t> model;

 private:
  static sphere::StoreOptions with_a_large_log() {
    sphere::StoreOptions options = small_options();
    options.log_size = 64 * kMiB;
    options.cache_size = 8 * kMiB;
    return options;
  }

  Pid root_{};
};

TEST(BTree, MatchesAMapThroughRandomBatchesAndKeepsToItsTally) {
  for_each_seed(4, [](uint64_t seed) {
    std::mt19937_64 random(seed);
    BTreeRig rig;
    for (int batch = 0; batch < 40; ++batch) {
      std::map<uint64_t, uint64_t> changes;
      // Some batches crowd into one leaf, and some empty a run of leaves.
      const uint64_t start = random() % 100'000;
      const uint64_t span = random() % 2 == 0 ? 300 : 100'000;
      if (random() % 5 == 0) {
        for (auto it = rig.model.lower_bound(start); it != rig.model.end() && changes.size() < 900;
             ++it)
          changes[it->first] = 0;
      }
      for (uint64_t count = 1 + random() % 800; count > 0; --count) {
        changes[(start + random() % span) % 100'000] = random() % 8;
      }
      rig.edit(changes);
      rig.expect_range(0, UINT64_MAX);
      rig.expect_range(start, start + random() % 2000);
      for (const auto& [key, value] : changes) ASSERT_EQ(MUST(rig.tree().find(key)), value);
    }
  });
}

TEST(BTree, GrowsSeveralLevelsInOneEditAndLeavesNothingWhenEmptied) {
  BTreeRig rig;
  rig.edit({{0, 1}, {UINT64_MAX, 2}});
  std::map<uint64_t, uint64_t> changes;
  for (uint64_t key = 1; key <= 5000; ++key) changes[key] = key;
  rig.edit(changes);
  EXPECT_EQ(MUST(rig.tree().path_to(77)).size(), 3);
  rig.expect_range(0, UINT64_MAX);

  for (auto& [key, value] : changes) value = 0;
  changes[0] = 0;
  rig.edit(changes);
  EXPECT_EQ(MUST(rig.tree().path_to(77)).size(), 1);
  rig.edit({{UINT64_MAX, 0}});
  MUST(rig.store->collector().collect_all());
  EXPECT_EQ(rig.check().objects, 0);
}

TEST(BTree, ANodeThatLeadsToItselfIsDamageAndNoLoop) {
  const sphere::test::StoreRig rig;
  History history = MUST(rig.store->begin());
  BTreeNode node{};
  node.level = 1;
  const Pid pid = MUST(history.create(btree_shape(Values::kNumbers, 1), node));
  MUST(history.write_reference(pid, 0, pid));
  EXPECT_TRUE(fails(BTree(rig.store->objects(), pid).find(5), Fault::kDamaged));
}

}  // namespace
}  // namespace logstor::test
