#include "cli/system/mounts.h"

#include "tests/support/results.h"

namespace logstor::cli {
namespace {

TEST(Mounts, ALineOfTheMountTableGivesTheDirectoryConfigAndOwner) {
  const Mount mount =
      parse_mountinfo_line(
          R"(61 25 0:52 / /mnt/my\040disk rw,nosuid shared:1 master:2 - fuse.logstorfs )"
          R"(/etc/a\134b.toml\040 rw,user_id=1000,group_id=100)")
          .value();
  EXPECT_EQ(mount.directory, "/mnt/my disk");
  EXPECT_EQ(mount.config, "/etc/a\\b.toml ");
  EXPECT_EQ(mount.device, "0:52");
  EXPECT_EQ(mount.owner, 1000);
}

TEST(Mounts, OnlyASpaceEndsAField) {
  EXPECT_EQ(parse_mountinfo_line("61 25 0:52 / /a\r\vb rw - fuse.logstorfs /c\fd rw,user_id=0")
                .value()
                .directory,
            "/a\r\vb");
}

TEST(Mounts, OtherFilesystemsAreSkipped) {
  EXPECT_FALSE(parse_mountinfo_line("61 25 0:52 / /mnt rw - fuse.sshfs host: rw,user_id=0"));
  EXPECT_FALSE(parse_mountinfo_line(""));
}

// Each row is "ID PARENT DEVICE ROOT DIRECTORY".
std::vector<MountEntry> table_of(std::initializer_list<std::string> rows) {
  std::vector<MountEntry> table;
  for (const std::string& row : rows)
    table.push_back(parse_mount_entry(row + " rw - type source rw").value());
  return table;
}

TEST(Mounts, AMountIsCoveredOnlyByOneOnItsPath) {
  const auto is_covered_by = [](const std::string& row) {
    const auto table = table_of({"1 0 8:1 / /", "2 1 8:2 / /srv", "3 2 0:52 / /srv/a/tree", row});
    return is_covered(table[2], table);
  };
  EXPECT_TRUE(is_covered_by("4 3 0:9 / /srv/a/tree"));
  EXPECT_TRUE(is_covered_by("4 2 0:9 / /srv/a"));
  EXPECT_TRUE(is_covered_by("4 2 0:9 / /srv"));
  EXPECT_FALSE(is_covered_by("4 3 0:9 / /srv/a/tree/objects"));
  EXPECT_FALSE(is_covered_by("4 2 0:9 / /srv/a/tr"));
  EXPECT_FALSE(is_covered_by("4 1 0:9 / /srv/a"));  // That one lies hidden under /srv.
  EXPECT_FALSE(is_covered_by("4 1 0:9 / /"));
}

TEST(Mounts, APathInABindMountOfAnyPartLeadsIntoTheTree) {
  const Mount store{"/tree", "/store.toml", "0:52", 0};
  const auto table = table_of({"1 0 8:1 / /", "2 1 0:52 / /tree", "3 1 0:52 /clones /vm",
                               R"(4 1 0:52 /clones/a\040b.img /file)", "5 1 0:53 / /other"});
  EXPECT_EQ(path_in_tree(store, "/tree/disk.img", table), "disk.img");
  EXPECT_EQ(path_in_tree(store, "/vm/a.img", table), "clones/a.img");
  EXPECT_EQ(path_in_tree(store, "/file", table), "clones/a b.img");
  EXPECT_EQ(path_in_tree(store, "/tree2/disk.img", table), std::nullopt);
  EXPECT_EQ(path_in_tree(store, "/other/disk.img", table), std::nullopt);
}

}  // namespace
}  // namespace logstor::cli
