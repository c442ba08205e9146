#include "store/check/audit.h"

#include <map>
#include <random>

#include "tests/support/results.h"

namespace sphere::test {
namespace {

TEST(Audit, FindsExactlyTheKeysThatDoNotCancelOut) {
  for_each_seed(10, [](uint64_t seed) {
    std::mt19937_64 random(seed);
    std::vector<std::pair<uint64_t, int64_t>> amounts;
    std::map<uint64_t, int64_t> expected;
    for (int i = 0; i < 20'000; ++i) {
      const uint64_t key = random() >> 24 * (seed % 3);
      amounts.insert(amounts.end(), {{key, 2}, {key, -1}, {key, -1}});
      if (random() % 50 >= seed) continue;
      amounts.emplace_back(key, i % 2 == 0 ? 1 : -1);
      expected[key] += amounts.back().second;
      if (expected[key] == 0) expected.erase(key);
    }
    uint64_t passes = 0;
    std::map<uint64_t, int64_t> found;
    MUST(Audit{1000}.run(
        [&](Audit::Add add) {
          ++passes;
          for (const auto& [key, amount] : amounts) add(key, amount);
          return Status();
        },
        [&](uint64_t key, int64_t sum) { return found.emplace(key, sum).second; }));
    EXPECT_EQ(found, expected);
    EXPECT_GT(passes, 2);
  });
}

TEST(Audit, TakesOnePassWhenAllIsWell) {
  uint64_t passes = 0;
  MUST(Audit().run(
      [&](Audit::Add add) {
        ++passes;
        for (uint64_t key = 0; key < 2000; ++key) add(key / 2, key % 2 == 0 ? 1 : -1);
        return Status();
      },
      [](uint64_t key, int64_t /*sum*/) -> Result<bool> {
        return fail(Fault::kDamaged, "{}", key);
      }));
  EXPECT_EQ(passes, 1);
}

}  // namespace
}  // namespace sphere::test
