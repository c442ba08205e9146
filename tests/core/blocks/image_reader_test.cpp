#include "core/blocks/image_reader.h"

#include <thread>

#include "tests/support/engine_rig.h"

namespace logstor::test {
namespace {

TEST(ImageReader, AfterWaitingForOneScatteredBlockAReadAsksForAllTheOthersAtOnce) {
  constexpr uint64_t kBlocks = 16;
  EngineRig rig;
  const std::string text = pattern(1, kBlocks * kBlockSize);
  for (uint64_t block = kBlocks; block-- > 0;)
    rig.write(block * kBlockSize, text.substr(block * kBlockSize, kBlockSize));
  rig.flush();
  rig.host.observe([](const SimulatedDisk::Request& /*request*/) {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
    return Status();
  });

  EXPECT_EQ(rig.read(0, kBlockSize), text.substr(0, kBlockSize));
  EXPECT_EQ(rig.host.prefetched_bytes(), 0);
  EXPECT_EQ(rig.read(0, 2 * text.size()), text + zeros(text.size()));
  EXPECT_EQ(rig.host.prefetched_bytes(), (kBlocks - 1) * kBlockSize);
}

}  // namespace
}  // namespace logstor::test
