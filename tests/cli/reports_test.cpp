#include "cli/terminal/reports.h"

#include "cli/control/message.h"
#include "cli/terminal/progress_bar.h"
#include "tests/support/results.h"

namespace logstor::cli {
namespace {

TEST(JsonText, EscapesWhatIsNotPrintableAndKeepsItsMeaning) {
  EXPECT_EQ(cli::to_text(Json::array({"é\x7f\xe2\x80\xa8"}), 0), "[\n\"é\\u007f\\u2028\"\n]");
}

TEST(SnapshotTree, OnlyBranchesIndent) {
  Json list{{"snapshots", Json::array()},
            {"images",
             {{{"path", "clones/a.img"}, {"parent", 3}}, {{"path", "disk.img"}, {"parent", 5}}}}};
  for (const Json& parent : {Json(), Json(1), Json(2), Json(3), Json(2), Json()}) {
    const size_t number = list["snapshots"].size() + 1;
    list["snapshots"].push_back({{"number", number},
                                 {"time", "T"},
                                 {"parent", parent},
                                 {"label", number == 1 ? Json("first") : Json()},
                                 {"frozen", number == 5}});
  }
  EXPECT_EQ(snapshot_tree(list),
            "● 1  T  first\n"
            "● 2  T\n"
            "├─● 3  T\n"
            "│ ├─● 4  T\n"
            "│ ○ clones/a.img\n"
            "● 5  T  (frozen)\n"
            "○ disk.img\n"
            "\n"
            "● 6  T\n");
}

TEST(SnapshotTree, ACloneOfEachSnapshotDoesNotIndentAllTheRest) {
  Json list{{"snapshots", Json::array()}, {"images", Json::array()}};
  for (int number = 1; number <= 500; ++number) {
    list["snapshots"].push_back({{"number", number},
                                 {"time", "T"},
                                 {"parent", number == 1 ? Json() : Json(number - 1)},
                                 {"label", Json()},
                                 {"frozen", false}});
    list["images"].push_back({{"path", "c"}, {"parent", number}});
  }
  const std::string tree = snapshot_tree(list);
  EXPECT_TRUE(tree.starts_with("● 1  T\n├─○ c\n● 2  T\n"));
  EXPECT_LT(tree.size(), 500 * 30);
}

TEST(ProgressText, ShowsTheRateAndTheTimeLeftOnceTheyAreKnown) {
  const std::chrono::seconds elapsed(2);
  EXPECT_EQ(progress_text("sending", Counting::kBytes, kGiB, 4 * kGiB, 64 * kMiB, elapsed),
            "sending [#####               ] 25%  32.0 MiB/s  0:01:36 left");
  EXPECT_EQ(progress_text("marking", Counting::kThings, 10, 0, 10, elapsed), "marking  10  5/s");
  EXPECT_EQ(progress_text("waiting", Counting::kBytes, 0, 0, 0, elapsed), "waiting...");
}

}  // namespace
}  // namespace logstor::cli
