// Kills the process with SIGALRM if a fuzz test runs for more than 300 seconds. It prints the seed
// when it is constructed, because GoogleTest prints no trace when the process is killed. It uses
// the process's one alarm, so only one may exist at a time.
#pragma once

#include <fmt/format.h>
#include <unistd.h>

#include <cstdint>

namespace logstor::fuzz {

class Watch {
 public:
  Watch() { ::alarm(kSeconds); }
  explicit Watch(uint64_t seed) : Watch() { fmt::print(stderr, "seed {}\n", seed); }
  ~Watch() { ::alarm(0); }

  Watch(const Watch&) = delete;
  Watch& operator=(const Watch&) = delete;

 private:
  static constexpr unsigned kSeconds = 300;
};

}  // namespace logstor::fuzz
