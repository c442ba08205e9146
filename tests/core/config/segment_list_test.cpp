#include "core/config/segment_list.h"

#include "core/config/text_file.h"
#include "tests/support/namespace_rig.h"

namespace logstor::test {
namespace {

using sphere::SegmentId;

constexpr const char* kListPath = "/stores/a.toml";
constexpr const char* kLogSection = "[log]\npath = 'log'\n";

std::string add_to(const std::string& text, const std::string& file = "/stores/b.pjs") {
  return MUST(with_segment(text, kListPath, {SegmentId{1}, file, kGiB}));
}

TEST(SegmentList, AddingAndRemovingLeavesTheTextAsItWas) {
  const std::string text = new_config_text(kListPath, kTiB, kGiB);
  const std::string added = add_to(text);
  EXPECT_THAT(added, testing::HasSubstr("holds\n\n[[store.segment]]\nid = 1\npath = \"b.pjs\"\n"
                                        "max_size = \"1g\"\n\n[disk]"));
  EXPECT_EQ(MUST(without_segment(added, kListPath, SegmentId{1})), text);
  EXPECT_EQ(MUST(without_segment(text, kListPath, SegmentId{1})), text);
}

TEST(SegmentList, ANewSegmentFollowsTheSpellingAndLineEndsOfTheText) {
  EXPECT_EQ(add_to("[Log]\r\nlogName = 'log'\r\n[Store.Segment] # one\r\npath = 'a'\r\n# more"),
            "[Log]\r\nlogName = 'log'\r\n[[Store.Segment]] # one\r\npath = 'a'\r\n# more\r\n\r\n"
            "[[Store.Segment]]\r\nid = 1\r\npath = \"b.pjs\"\r\nmax_size = \"1g\"\r\n");
}

TEST(SegmentList, ACommentStaysWithTheSectionThatItLeadsUpTo) {
  EXPECT_THAT(add_to(std::string("[[store.segment]]\npath = 'a'\n# The log\n") + kLogSection),
              testing::HasSubstr("max_size = \"1g\"\n# The log\n[log]"));
}

TEST(SegmentList, AnyPathComesBackAsItWasGiven) {
  const std::string text = std::string(kLogSection) + "[[store.segment]]\npath = 'a'\n";
  for (const char* file : {"/else/b", "/stores/rbd:x/y", "rbd:pool/image", "/stores/\"é\\ #"})
    EXPECT_EQ(MUST(parse_config(add_to(text, file), kListPath)).store.segments[1].path, file);
}

TEST(SegmentList, RemovingKeepsCommentsAndTheIdsThatPositionsGave) {
  const std::string start = std::string(kLogSection) + "[[store.segment]]\npath = 'a'\n# Slow\n";
  EXPECT_EQ(MUST(without_segment(start + "[[store.segment]]\n# Note\npath = \"\"\"\nb\"\"\"\n"
                                         "[[store.segment]]\npath = 'c'",
                                 kListPath, SegmentId{1})),
            start + "# Note\n[[store.segment]]\nid = 2\npath = 'c'");
}

TEST(SegmentList, SegmentsThatAreNotSectionsAreRefused) {
  for (const char* store : {"[store]\nsegment = [{path = 'a'}]\n", "[store]\nsegment.path = 'a'\n",
                            "[store]\nsegment = {path = 'a'}\n"}) {
    EXPECT_TRUE(
        fails(with_segment(kLogSection + std::string(store), kListPath, {SegmentId{1}, "/b"}),
              Fault::kInvalid, "[[store.segment]] section"));
  }
}

TEST(TextFile, AnEditKeepsTheEncodingAndTheMode) {
  using namespace std::string_literals;
  const ScratchDirectory directory;
  const auto append = [](const std::string& text) { return text + "é\n"; };
  for (const auto& [before, added] : {std::pair{"a\n"s, "é\n"s},
                                      {"\xef\xbb\xbf#\r"s, "é\r"s},
                                      {"\xff\xfe#\0\n\0"s, "\xe9\0\n\0"s},
                                      {"\0#\0\n"s, "\0\xe9\0\n"s}}) {
    const std::string path = directory.put("config", before);
    boost::filesystem::permissions(path, boost::filesystem::perms(0640));
    MUST(edit_text_file(path, kKiB, append, true));
    MUST(edit_text_file(path, kKiB, append));
    std::ifstream file(path, std::ios::binary);
    EXPECT_EQ(std::string(std::istreambuf_iterator<char>(file), {}), before + added);
    EXPECT_EQ(boost::filesystem::status(path).permissions(), 0640);
    EXPECT_TRUE(
        fails(edit_text_file(path, before.size() + added.size(), append), Fault::kTooLarge));
    EXPECT_EQ(std::distance(boost::filesystem::directory_iterator(directory.path), {}), 1);
  }
}

TEST(ConfigOfCeph, ImagesAreNotPathsAndItsOwnFileIs) {
  const Config config = MUST(
      parse_config("ceph = {config = 'ceph.conf', user = 'client.disks'}\nlog.path = 'rbd:p/log'\n"
                   "store.segment.path = 'rbd:p/n/0'",
                   kListPath));
  EXPECT_EQ(config.ceph.config + ' ' + config.ceph.user, "/stores/ceph.conf disks");
  EXPECT_EQ(config.store.log_path + ' ' + config.store.segments[0].path, "rbd:p/log rbd:p/n/0");
  EXPECT_TRUE(fails(parse_config("\nlog.path = 'rbd:image'", kListPath), Fault::kInvalid,
                    "a.toml:2: path must be \"rbd:POOL/IMAGE\""));
}

}  // namespace
}  // namespace logstor::test
