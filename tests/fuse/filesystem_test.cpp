#include "fuse/session/operations.h"
#include "tests/support/namespace_rig.h"

namespace logstor::test {
namespace {

TEST(Filesystem, AnUnlinkedInodeLastsUntilAllItsLookupsAreForgotten) {
  const NamespaceRig rig;
  Engine engine(*rig.runtime);
  mounted::Filesystem filesystem(engine);
  const InodeId directory = rig.make_directory("ns");
  rig.put("ns/file", "kept");
  const InodeId file = rig.stat("ns/file").id;
  const mounted::InodeNumber inode(file);
  for (int lookups = 0; lookups < 4; ++lookups) filesystem.add_lookup(inode);
  filesystem.forget(inode, 1);
  filesystem.keep_until_forgotten(MUST(rig.names().remove({directory, "file"}, Removal::kOfFile)));

  filesystem.forget(inode, 2);
  rig.settle();
  EXPECT_EQ(read_text(*MUST(rig.names().open(file)), 0, 9), "kept");
  filesystem.forget(inode, 1);
  rig.settle();
  EXPECT_FALSE(rig.names().stat(file));
}

}  // namespace
}  // namespace logstor::test
