#include "core/config/config.h"

#include "core/base/sizes.h"
#include "tests/support/engine_rig.h"

namespace logstor::test {
namespace {

constexpr std::string_view kLeast = "[log]\npath = 'a.pjl'\n[[store.segment]]\npath = 'a.pjs'\n";

Result<Config> parse(std::string_view text) { return parse_config(text, "/etc/disks/a.toml"); }

TEST(Sizes, EveryUnitIsAPowerOf1024) {
  for (const char* text :
       {"1073741824", "1048576k", "1024m", "1g", "1G", "1 GiB", "1GB", " 1.0 gb "}) {
    EXPECT_EQ(MUST(parse_size(text)), kGiB) << text;
  }
  EXPECT_EQ(MUST(parse_size("1.5t")), 1536 * kGiB);
}

TEST(Sizes, WhatIsNotASizeIsRefused) {
  for (const char* text : {"", "g", "-1", "1x", "1,5g", "1.5", "1.g", "1 g b", "1e3", "8e",
                           "99999999999999999999999999999999999999999999"}) {
    EXPECT_TRUE(fails(parse_size(text), Fault::kInvalid)) << text;
  }
}

TEST(Sizes, ASpelledSizeReadsBackExactly) {
  std::mt19937_64 random(1);
  for (int i = 0; i < 1000; ++i) {
    const uint64_t size = random() % 5000 << random() % 50;
    EXPECT_EQ(MUST(parse_size(spell_size(size))), size);
  }
}

TEST(Config, NeedsOnlyTheLogAndOneSegment) {
  const Config config = MUST(parse(kLeast));
  EXPECT_EQ(config.store.log_path, "/etc/disks/a.pjl");
  EXPECT_EQ(config.store.segments.at(0).path, "/etc/disks/a.pjs");
  EXPECT_TRUE(fails(parse("[log]\npath = 'a'"), Fault::kInvalid, "names no segment"));
  EXPECT_TRUE(fails(parse("[[store.segment]]\npath = 'a'"), Fault::kInvalid, "names no log"));
}

TEST(Config, TakesSpheresSpellings) {
  const sphere::StoreOptions store = MUST(parse(R"(
      [Session]
      readonly = true
      [Log]
      logName = "/dev/log device"
      logSize = "10m"
      cacheSize = "256k"
      cacheNumber = 4
      [Recovery]
      debugRecords = true
      [Store]
      cacheSize = 1048576
      [[Store.segment]]
      id = "3"
      path = "données.pjs"
      maxSize = "32m")"))
                                         .store;
  EXPECT_TRUE(store.read_only && store.debug_records);
  EXPECT_EQ(store.log_path, "/dev/log device");
  EXPECT_EQ(store.log_size, 10 * kMiB);
  EXPECT_EQ(store.log_buffer_size, 256 * kKiB);
  EXPECT_EQ(store.log_read_buffers, 4);
  EXPECT_EQ(store.cache_size, kMiB);
  EXPECT_EQ(raw(store.segments.at(0).id), 3);
  EXPECT_EQ(store.segments.at(0).max_size, 32 * kMiB);
}

TEST(Config, AnErrorGivesTheLineAndTheCure) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"max_sise = '1g'",
       R"(a.toml:5: unknown key "max_sise"; the nearest known key here is "max_size")"},
      {"[dsk]", R"(a.toml:5: unknown key "dsk"; the nearest known key here is "disk")"},
      {"max_size = 'big'", R"(a.toml:5: max_size: "big" is not a size)"},
      {"max_size = -1", "a.toml:5: max_size: "},
      {"max_size = 1.5", "a.toml:5: max_size must be a size"},
      {"max_size = 1g", "a.toml:5: is not valid TOML"},
      {"max_size = 1\nmaxSize = 2", "max_size is given twice"},
      {"id = 256", "a.toml:5: id must be a whole number from 0 to 255"},
      {"[[store.segment]]\nid = 0\npath = 'b'", "both have segment id 0"},
      {"[[store.segment]]", "a.toml:5: this segment needs a path"},
      {"[session]\nreadonly = 'yes'", "a.toml:6: readonly must be true or false"},
      {"[disk]\ninitial_size = '2p'", "a.toml:6: initial_size must be from 0 to 1p"}};
  for (const auto& [extra, message] : cases) {
    EXPECT_TRUE(fails(parse(std::string(kLeast) + extra), Fault::kInvalid, message));
  }
}

TEST(Config, OnlyKeysAndBracketsCountAsNesting) {
  const std::string deep = "a.b.c.d.e.f.g.h.i[[[[[[[[[";
  for (const char* value :
       {R"('{}\')", R"("\"{}")", R"("""{}\""""")", "'''\n'{}''''", "'' # '{}"}) {
    const std::string line = "[log]\npath = " + fmt::format(fmt::runtime(value), deep) + '\n';
    const Result<Config> shallow = parse(line);
    ASSERT_FALSE(shallow);
    EXPECT_THAT(shallow.error().message, testing::ContainsRegex("names no segment|path must be"));
    EXPECT_TRUE(fails(parse(line + deep), Fault::kInvalid, "nest at most 8 deep")) << line;
  }
}

TEST(Config, TheOneThatCreateWritesReadsBack) {
  const std::string path = "/srv/my \"dïsk\".toml";
  const Config config = MUST(parse_config(new_config_text(path, 5000, 64 * kMiB), path));
  EXPECT_EQ(config.store.log_path, "/srv/my \"dïsk\".pjl");
  EXPECT_EQ(config.store.segments.at(0).max_size, 64 * kMiB);
  EXPECT_EQ(config.initial_size, 5000);
}

TEST(Config, TheSamplesLoad) {
  uint64_t smaller = 0;
  for (const char* name : {"small", "medium", "large"}) {
    const Config config = MUST(load_config(fmt::format("{}/configs/{}.toml", SOURCE_ROOT, name)));
    EXPECT_GT(config.store.cache_size, std::exchange(smaller, config.store.cache_size));
  }
}

}  // namespace
}  // namespace logstor::test
