// libFuzzer's entry points. LOGSTORFS_TARGET names the target; without it, the program lists them.
// If LOGSTORFS_SAMPLES names a folder, it writes the target's samples there instead of fuzzing.

#include <fstream>

#include "tests/fuzz/target.h"

namespace {

using logstor::fuzz::kTargets, logstor::fuzz::Target;

const Target* chosen = nullptr;

bool write_samples(const Target& target, const char* directory) {
  int number = 0;
  return std::ranges::all_of(target.samples(), [&](const std::string& sample) {
    std::ofstream file(fmt::format("{}/sample-{}", directory, ++number), std::ios::binary);
    return (file << sample << std::flush).good();
  });
}

}  // namespace

extern "C" int LLVMFuzzerInitialize(int* /*count*/, char*** /*arguments*/) {
  const char* name = std::getenv("LOGSTORFS_TARGET");
  for (const Target* target : kTargets) {
    if (name == nullptr) fmt::print("{}\n", target->name);
    if (name != nullptr && target->name == name) chosen = target;
  }
  if (name == nullptr) std::exit(0);
  if (chosen == nullptr) {
    fmt::print(stderr, "there is no target \"{}\"\n", name);
    std::exit(2);
  }
  if (const char* directory = std::getenv("LOGSTORFS_SAMPLES")) {
    std::exit(write_samples(*chosen, directory) ? 0 : 1);
  }
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  chosen->run(std::as_bytes(std::span(data, size)));
  return 0;
}
