// Aborts the process if one run of a simulation takes more than 60 seconds, and prints the run's
// name if anything aborts it. It uses alarm() and signal handlers, so only one may exist at a time.
// While it exists, logging is off, because the engine's threads would log each injected fault.
#pragma once

#include <spdlog/spdlog.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <cstring>

namespace logstor::test::simulation {

class Watchdog {
 public:
  explicit Watchdog(std::string_view run) {
    *fmt::format_to_n(run_.data(), run_.size() - 1, "\nin the run of {}\n", run).out = '\0';
    std::ignore = std::signal(SIGALRM, [](int /*signal*/) {
      say("\nthe simulation hangs");
      std::abort();
    });
    std::ignore = std::signal(SIGABRT, [](int /*signal*/) { say(run_.data()); });
    ::alarm(kTimeoutSeconds);
    spdlog::set_level(spdlog::level::off);
  }
  ~Watchdog() {
    spdlog::set_level(level_);
    ::alarm(0);
    for (const int signal : {SIGALRM, SIGABRT}) std::ignore = std::signal(signal, SIG_DFL);
  }
  Watchdog(const Watchdog&) = delete;
  Watchdog& operator=(const Watchdog&) = delete;

 private:
  static constexpr unsigned kTimeoutSeconds = 60;

  static void say(const char* text) {
    std::ignore = ::write(STDERR_FILENO, text, std::strlen(text));
  }

  static inline std::array<char, 200> run_{};
  const spdlog::level::level_enum level_ = spdlog::get_level();
};

}  // namespace logstor::test::simulation
