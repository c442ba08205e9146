#include "store/large/chunk_tree.h"
#include "tests/store/api/api_rig.h"

namespace sphere::api {
namespace {

constexpr Kind kStrided{70};

// Has a reference every `info` bytes.
KindDefinition strided() {
  return {kStrided, "strided",
          [](const Layout& layout, uint64_t offset) { return offset % layout.info == 0; }};
}

StoreOptions with(std::vector<KindDefinition> kinds, std::vector<RegimeDefinition> regimes = {}) {
  StoreOptions options = small_options();
  options.kinds = std::move(kinds);
  options.regimes = std::move(regimes);
  return options;
}

// Every word that is no reference holds the PID of an object that must die all the same.
void expect_references_only_at(const Layout& layout, const std::function<bool(uint64_t)>& is_one) {
  for (const bool loading : {false, true}) {
    SCOPED_TRACE(fmt::format("kind {}, {} bytes, load {}", raw(layout.kind), layout.size, loading));
    ApiRig rig(1, with({strided()}));
    std::string contents(layout.size, '\0');
    Pid decoy{};
    {
      const Object target = rig.make(Layout::scalar(6), "target");
      const Object held = rig.make(Layout::scalar(5), "decoy");
      decoy = held.ref().pid;
      for (uint64_t at = 0; at + 8 <= layout.size; at += 8) {
        set_pid(contents, at, is_one(at) ? target.ref().pid : decoy);
      }
      Load load = MUST(rig.store->begin_load());
      const Ref<> ghost = MUST(load.allocate(layout));
      MUST(load.first_write(ghost, as_bytes(contents)));
      rig.set_root(loading ? MUST(load.commit(ghost)) : rig.make(layout, contents));
    }
    rig.crash_and_recover();
    MUST(rig.store->collect());
    rig.check();
    EXPECT_FALSE(rig.exists(decoy));
    const Object root = rig.root();
    const Layout found = MUST(root.layout());
    EXPECT_TRUE(found.kind == layout.kind && found.info == layout.info);
    EXPECT_TRUE(contents_of(root) == contents);
    for (uint64_t at = 0; at < layout.size; at += 4) {
      if (at % 8 == 0 && at + 8 <= layout.size && is_one(at)) {
        ASSERT_EQ(contents_of(MUST(root.follow(at))), "target") << at;
      } else {
        ASSERT_TRUE(fails(root.follow(at), Fault::kInvalid)) << at;
      }
    }
  }
}

constexpr std::array<uint64_t, 3> kSizes{100, kMaxObjectSize, 3 * kChunkSize + 20};

TEST(Kinds, AScalarHasNoReferences) {
  for (const uint64_t size : kSizes) {
    expect_references_only_at(Layout::scalar(size), [](uint64_t) { return false; });
  }
}

TEST(Kinds, AnArrayHasNothingButReferences) {
  for (const uint64_t size : kSizes) {
    expect_references_only_at(Layout::references(static_cast<uint32_t>(size / 8)),
                              [](uint64_t) { return true; });
  }
}

TEST(Kinds, ANapierObjectHasReferencesAtItsFront) {
  for (const uint64_t size : kSizes) {
    expect_references_only_at(Layout::napier(size / 16, size),
                              [&](uint64_t at) { return at / 8 < size / 16; });
  }
}

TEST(Kinds, AnInstanceHasReferencesWhereItsTypeSays) {
  for (const uint64_t size : kSizes) {
    const uint64_t last = size / 8 * 8 - 8;
    const Type type("T", 1, size, {last, 16});
    expect_references_only_at(Layout::instance(type),
                              [&](uint64_t at) { return at == 16 || at == last; });
  }
}

TEST(Kinds, AProgramsOwnKindHasReferencesWhereItsDefinitionSays) {
  for (const uint64_t size : kSizes) {
    expect_references_only_at(Layout{kStrided, size, 24}, [](uint64_t at) { return at % 24 == 0; });
  }
}

TEST(Kinds, AStoreOpensOnlyWithItsKindsDefined) {
  ApiRig rig(1, with({strided()}));
  EXPECT_TRUE(fails(MUST(rig.store->begin()).allocate({kStrided, 8, 1 << 16}), Fault::kInvalid));
  MUST(rig.store->close());
  KindDefinition other = strided();
  other.name = "other";
  EXPECT_TRUE(fails(sphere::Store::open(rig.disk, with({})), Fault::kUnsupported, "\"strided\""));
  EXPECT_TRUE(fails(sphere::Store::open(rig.disk, with({other})), Fault::kUnsupported));
  other.kind = kLastOwnKind;
  EXPECT_TRUE(sphere::Store::open(rig.disk, with({strided(), other})));
}

TEST(Kinds, BadDefinitionsAreRefused) {
  const auto is_reference = strided().is_reference;
  const auto takes = [](const Layout&) { return true; };
  for (const StoreOptions& options :
       {with({{Kind::kScalar, "a", is_reference}}), with({{Kind{128}, "a", is_reference}}),
        with({{kStrided, "", is_reference}}),
        with({{kStrided, std::string(33, 'a'), is_reference}}), with({{kStrided, "a", {}}}),
        with({strided(), strided()}), with({}, {{Regime::kZone, takes}}),
        with({}, {{Regime{16}, takes}}), with({}, {{kFirstOwnRegime, {}}}),
        with({}, {{kFirstOwnRegime, takes}, {kFirstOwnRegime, takes}})}) {
    SimulatedDisk disk(1);
    EXPECT_TRUE(fails(sphere::Store::create(disk, options), Fault::kInvalid));
  }
}

TEST(Descriptors, EachPartitionHasOneForATypeAndLosesItWithTheLastInstance) {
  ApiRig rig;
  std::vector<Handle<Node>> nodes{rig.make(Node{}), rig.make(Node{})};
  rig.leave_partition();
  nodes.push_back(rig.make(Node{}));
  rig.collect_partitions();
  EXPECT_EQ(rig.check(), 3 + 2);
  nodes.erase(nodes.begin(), nodes.begin() + 2);
  const Object keeps_the_partition = rig.make(Layout::scalar(1));
  rig.collect_partitions();
  EXPECT_EQ(rig.check(), 2 + 1);
  EXPECT_EQ(MUST(rig.make(Node{5, {}}).read()).value, 5);
}

TEST(Descriptors, TypesThatDifferInAnythingAreDifferentTypes) {
  const uint64_t usual = Type("T", 1, 24, {0, 8}).fingerprint();
  EXPECT_EQ(Type("T", 1, 24, {8, 0, 8}).fingerprint(), usual);
  for (const Type& other : {Type("U", 1, 24, {0, 8}), Type("T", 2, 24, {0, 8}),
                            Type("T", 1, 32, {0, 8}), Type("T", 1, 24, {0, 16})}) {
    EXPECT_NE(other.fingerprint(), usual);
  }
}

RegimeDefinition for_scalars() {
  return {kLastOwnRegime, [](const Layout& layout) { return layout.kind == Kind::kScalar; }};
}

TEST(Regimes, TakeTheirObjectsAndAreNotNeededToOpenTheStore) {
  ApiRig rig(1, with({}, {for_scalars()}));
  {
    const Object holder = rig.make(Layout::references(1));
    const Object text = rig.make(Layout::scalar(9000), pattern(1, 9000));
    const Ref<> ghost = MUST(MUST(rig.store->begin_load()).allocate(Layout::scalar(1)));
    EXPECT_EQ(regime_of(partition_of(holder.ref().pid)), Regime::kSmallObjects);
    EXPECT_EQ(regime_of(partition_of(text.ref().pid)), kLastOwnRegime);
    EXPECT_EQ(regime_of(partition_of(ghost.pid)), kLastOwnRegime);
    rig.link(holder, 0, text);
    rig.set_root(holder);
  }
  rig.options.regimes.clear();
  rig.crash_and_recover();
  MUST(rig.store->collect());
  EXPECT_EQ(contents_of(MUST(rig.root().follow(0))), pattern(1, 9000));
  rig.set_root({});
  rig.collect_partitions();
  EXPECT_EQ(rig.check(), 0);
}

TEST(Regimes, DecideWhenAPartitionIsCompactedUnlessItIsSwept) {
  RegimeDefinition regime = for_scalars();
  regime.should_compact = [](uint64_t live, uint64_t garbage) { return garbage > live; };
  ApiRig rig(1, with({}, {regime}));
  const Object kept = rig.make(Layout::scalar(1000));
  for (const unsigned expected : {2U, 1U, 2U}) {
    rig.make(Layout::scalar(600));
    rig.collect_partitions();
    EXPECT_EQ(rig.check(), expected);
  }
  MUST(rig.store->collect(Collection::kSweepOnly));
  EXPECT_EQ(rig.check(), 1);
}

TEST(Regimes, OrderTheSurvivors) {
  RegimeDefinition regime = for_scalars();
  regime.goes_before = [](const auto& left, const auto& right) {
    return left.contents[0] < right.contents[0];
  };
  ApiRig rig(1, with({}, {regime}));
  std::vector<Object> objects;
  for (const char* text : {"c", "a", "b"}) objects.push_back(rig.make(Layout::scalar(1), text));
  rig.make(Layout::scalar(1), "z");
  rig.collect_partitions();
  for (const Object& object : objects) {
    EXPECT_EQ(MUST(rig.heap().objects.locate(object.ref().pid)).entry.offset,
              (contents_of(object)[0] - 'a') * 8);
  }
}

TEST(Regimes, AreNotAskedToOrderTheStoresOwnObjects) {
  size_t compared = 0;
  RegimeDefinition regime{kFirstOwnRegime, [](const Layout&) { return true; }};
  regime.goes_before = [&](const auto& left, const auto& right) {
    EXPECT_TRUE(left.contents.size() == sizeof(Node) && right.contents.size() == sizeof(Node));
    ++compared;
    return left.pid > right.pid;
  };
  ApiRig rig(1, with({}, {regime}));
  const std::array nodes{rig.make(Node{1, {}}), rig.make(Node{2, {}})};
  rig.make(Node{});
  rig.collect_partitions();
  EXPECT_GT(compared, 0);
  EXPECT_EQ(MUST(nodes[0].read()).value, 1);
}

}  // namespace
}  // namespace sphere::api
