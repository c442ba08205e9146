// Ends the process if a test hangs. An abort leaves no trace of GoogleTest's, so it prints the
// seed beforehand.
#pragma once

#include <fmt/core.h>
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
