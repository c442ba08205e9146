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

}  // namespace
}  // namespace logstor::cli
