#include <boost/filesystem.hpp>
#include <thread>

#include "tests/store/api/api_rig.h"

namespace sphere::api {
namespace {

class ApiStore : public testing::Test {
 public:
  ApiStore() { boost::filesystem::create_directory(directory); }
  ~ApiStore() override { boost::filesystem::remove_all(directory); }

  std::string path(const char* name) const { return (directory / name).string(); }

  static void commit_root(Store& store, uint64_t value) {
    History history = MUST(store.begin());
    MUST(history.set_root(MUST(history.create(Node{value, {}})).object()));
    MUST(history.commit());
  }
  static uint64_t root_value(const Store& store) {
    return MUST(MUST(store.root()).as<Node>().read()).value;
  }

  const boost::filesystem::path directory =
      boost::filesystem::temp_directory_path() / boost::filesystem::unique_path();
  Options options{{path("segment")}, path("log"), 16 * kMiB, kMinLogSize};
};

TEST_F(ApiStore, KeepsItsObjectsInFilesThatCreateNeverOverwrites) {
  EXPECT_TRUE(fails(Store::open(options), Fault::kNotFound));
  Store store = MUST(Store::create(options));
  EXPECT_FALSE(MUST(store.root()));
  commit_root(store, 7);
  EXPECT_TRUE(fails(Store::open(options), Fault::kBusy));
  MUST(store.close());
  EXPECT_TRUE(fails(Store::create(options), Fault::kExists));
  EXPECT_EQ(root_value(MUST(Store::open(options))), 7);
}

TEST_F(ApiStore, RefusesBadOptionsAndLeavesNoFiles) {
  const std::vector<std::function<void(Options&)>> mistakes{
      [](Options& bad) { bad.segments.clear(); },
      [](Options& bad) { bad.segments.resize(kMaxSegments + 1, "segment"); },
      [](Options& bad) { bad.segments.emplace_back(); },
      [](Options& bad) { bad.log.clear(); },
      [](Options& bad) { bad.log = bad.segments.front(); },
      [](Options& bad) { bad.log_size = 1; },
      [](Options& bad) { bad.segment_size = 1; },
      [](Options& bad) { bad.segment_size = UINT64_MAX; },
      [](Options& bad) { bad.cache_size = 0; },
  };
  for (size_t i = 0; i < mistakes.size(); ++i) {
    Options bad = options;
    mistakes[i](bad);
    EXPECT_TRUE(fails(Store::create(bad), Fault::kInvalid)) << "mistake " << i;
    EXPECT_TRUE(boost::filesystem::is_empty(directory)) << "mistake " << i;
  }
}

TEST_F(ApiStore, GrowsByASegmentAtTheEnd) {
  const uint64_t before = MUST(MUST(Store::create(options)).statistics()).capacity_bytes;
  options.segments.push_back(path("second"));
  EXPECT_EQ(MUST(MUST(Store::open(options)).statistics()).capacity_bytes, 2 * before);
}

TEST_F(ApiStore, StaysOpenForItsLastHandle) {
  Object root;
  {
    Store store = MUST(Store::create(options));
    commit_root(store, 7);
    root = MUST(store.root());
    EXPECT_TRUE(fails(store.close(), Fault::kBusy));
  }
  EXPECT_EQ(MUST(root.as<Node>().read()).value, 7);
  root = {};
  EXPECT_EQ(root_value(MUST(Store::open(options))), 7);
}

TEST_F(ApiStore, RefusesEverythingOnceClosed) {
  Store store = MUST(Store::create(options));
  MUST(store.close());
  EXPECT_TRUE(fails(store.root(), Fault::kInvalid, "closed"));
  EXPECT_TRUE(fails(store.begin(), Fault::kInvalid));
  EXPECT_TRUE(fails(store.begin_load(), Fault::kInvalid));
  EXPECT_TRUE(fails(store.collect(), Fault::kInvalid));
  EXPECT_TRUE(fails(store.evolve(Node::type(), Node::type(), {}), Fault::kInvalid));
  EXPECT_TRUE(fails(store.statistics(), Fault::kInvalid));
  EXPECT_TRUE(fails(store.close(), Fault::kInvalid));
}

TEST_F(ApiStore, ReadOnlyAllowsReadsAndADryRunAlone) {
  {
    Store store = MUST(Store::create(options));
    commit_root(store, 7);
  }
  options.read_only = true;
  Store store = MUST(Store::open(options));
  EXPECT_EQ(root_value(store), 7);
  EXPECT_EQ(MUST(store.collect(Collection::kDryRun)).live_objects, 2);
  EXPECT_TRUE(fails(store.begin(), Fault::kReadOnly));
  EXPECT_TRUE(fails(store.begin_load(), Fault::kReadOnly));
  EXPECT_TRUE(fails(store.collect(), Fault::kReadOnly));
  const auto keep = [](const Node& node) -> Result<Node> { return node; };
  EXPECT_TRUE(fails(store.evolve<Node, Node>(keep), Fault::kReadOnly));
}

TEST_F(ApiStore, AnEndlessHistoryWaitDoesWait) {
  options.history_wait = std::chrono::milliseconds::max();
  Store store = MUST(Store::create(options));
  const std::jthread writer([history = MUST(store.begin())]() mutable {
    std::this_thread::sleep_for(std::chrono::milliseconds(100));
    history.abort();
  });
  EXPECT_TRUE(store.collect());
}

}  // namespace
}  // namespace sphere::api
