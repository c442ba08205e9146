#include "store/device/posix_host.h"

#include <boost/filesystem/operations.hpp>

#include "tests/support/results.h"

namespace sphere::test {
namespace {

class PosixHostTest : public testing::Test {
 protected:
  PosixHostTest() { open(Access::kCreate); }
  ~PosixHostTest() override { host.remove(path); }

  std::unique_ptr<Device> open(Access access) {
    return MUST(host.open(path, access, Caching::kCached));
  }

  PosixHost host;
  const std::string path = (boost::filesystem::temp_directory_path() /
                            boost::filesystem::unique_path("logstorfs-%%%%%%%%%%%%"))
                               .string();
};

// NFS refuses an exclusive lock on a descriptor that is not open for writing.
TEST_F(PosixHostTest, ReadersTakeASharedLockThatKeepsAWriterOut) {
  const std::unique_ptr<Device> reader = open(Access::kRead);
  MUST(reader->lock(Takeover::kNever));
  EXPECT_TRUE(open(Access::kRead)->lock(Takeover::kNever));
  EXPECT_TRUE(fails(open(Access::kWrite)->lock(Takeover::kNever), Fault::kBusy));
}

TEST_F(PosixHostTest, AWriterKeepsEveryoneOut) {
  const std::unique_ptr<Device> writer = open(Access::kWrite);
  MUST(writer->lock(Takeover::kNever));
  for (const Access access : {Access::kRead, Access::kWrite}) {
    EXPECT_TRUE(fails(open(access)->lock(Takeover::kNever), Fault::kBusy));
  }
}

}  // namespace
}  // namespace sphere::test
