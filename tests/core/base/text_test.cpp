#include "core/base/text.h"

#include "tests/support/store_rig.h"

namespace logstor::test {
namespace {

TEST(Text, OnlyWhatIsNotPrintableIsEscaped) {
  EXPECT_EQ(printable("é\\\n\xff\xe2\x80\x8f"), R"(é\\\x0a\xff\xe2\x80\x8f)");
  EXPECT_EQ(harmless_line("é\\\n\x1b\xc2\x9b\xe2\x80"), R"(é\\x0a\x1b\xc2\x9b\xe2\x80)");
  EXPECT_EQ(harmless_lines("a\r\nb"), "a\\x0d\nb");
}

TEST(Text, AnyBytesBecomePrintableAndThenStayAsTheyAre) {
  constexpr std::string_view kBytes =
      "a\\\n\x1b\x7f\x80\x81\x9b\xa0\xa6\xae\xc0\xc2\xe2\xed\xf4\xff";
  sphere::test::for_each_seed(20, [&](uint64_t seed) {
    std::mt19937_64 random(seed);
    std::string name(1000, ' ');
    for (char& byte : name) byte = kBytes[random() % kBytes.size()];
    for (const std::string& text : {printable(name), harmless_line(name)}) {
      EXPECT_TRUE(is_printable(text));
      EXPECT_EQ(harmless_line(text), text);
    }
  });
}

}  // namespace
}  // namespace logstor::test
