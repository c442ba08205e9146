// Runs the fuzz targets on inputs that a seed decides, with no need of clang.

#include "tests/fuzz/forgery.h"
#include "tests/fuzz/target.h"
#include "tests/fuzz/watch.h"

namespace logstor::fuzz {
namespace {

using sphere::test::for_each_seed;

constexpr int kInputsPerSeed = 100;

void mutate(std::string& input, const Samples& samples, std::mt19937_64& random) {
  const size_t at = random() % (input.size() + 1);
  const size_t size = 1 + random() % 8;
  const std::string& other = samples[random() % samples.size()];
  const std::string borrowed = other.substr(random() % (other.size() + 1), size);
  switch (random() % 8) {
    case 0:
      input.erase(at, random() % 4 == 0 ? std::string::npos : size);
      break;
    case 1:
      input.insert(at, borrowed);
      break;
    case 2:
      input.replace(at, borrowed.size(), borrowed);
      break;
    case 3:
      input.replace(at, size, size, random() % 2 == 0 ? '\0' : '\xff');
      break;
    case 4:
      input.replace(at, 1, 1, static_cast<char>(random()));
      break;
    default:
      if (at < input.size()) input[at] = static_cast<char>(input[at] ^ 1 << random() % 8);
  }
}

class Parser : public testing::TestWithParam<const Target*> {};

TEST_P(Parser, KeepsItsPropertiesOnMutatedInput) {
  const Target& target = *GetParam();
  const Samples samples = target.samples();
  for (const std::string& sample : samples) ASSERT_NO_THROW(target.run(as_bytes(sample)));

  for_each_seed(10, [&](uint64_t seed) {
    const Watch watch(seed);
    std::mt19937_64 random(seed);
    for (int count = 0; count < kInputsPerSeed; ++count) {
      std::string input = samples[random() % samples.size()];
      for (uint64_t left = 1 + random() % 4; left > 0; --left) mutate(input, samples, random);
      target.run(as_bytes(input));
    }
  });
}

// The last is the whole store.
INSTANTIATE_TEST_SUITE_P(Fuzz, Parser, testing::ValuesIn(kTargets.begin(), kTargets.end() - 1),
                         [](const auto& each) { return std::string(each.param->name); });

TEST(ForgedStore, IsSoundWhenNothingIsForged) {
  for (const Le8 ending : {Le8{0}, Le8{1}}) EXPECT_NO_THROW(kStoreTarget.run(bytes_of(ending)));
}

TEST(ForgedStore, NeverCrashesOrHangsAndIsSalvaged) {
  for_each_seed(100, [](uint64_t seed) {
    const Watch watch(seed);
    std::mt19937_64 random(seed);
    std::string input(1 + (1 + random() % 4) * sizeof(Forgery), '\0');
    std::ranges::generate(input, [&] { return static_cast<char>(random()); });
    kStoreTarget.run(as_bytes(input));
  });
}

}  // namespace
}  // namespace logstor::fuzz
