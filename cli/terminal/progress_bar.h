// Shows a long job's progress on standard error, if that is a terminal, and stops the job on
// Ctrl-C. There may be one at a time.
#pragma once

#include <csignal>

#include "core/base/vocabulary.h"

namespace logstor::cli {

enum class Counting { kThings, kBytes };

// One line, for a job that has done `gained` of its `done` in `elapsed`.
std::string progress_text(std::string_view stage, Counting counting, uint64_t done, uint64_t total,
                          uint64_t gained, std::chrono::duration<double> elapsed);

class ProgressBar {
 public:
  explicit ProgressBar(Counting counting = Counting::kThings);
  ~ProgressBar();
  ProgressBar(const ProgressBar&) = delete;
  ProgressBar& operator=(const ProgressBar&) = delete;

  Progress callback();
  // Before anything else is printed. The next report draws it again.
  void clear();
  // Fails once Ctrl-C has been pressed. Thread-safe.
  static Status check_interrupt();

 private:
  using Clock = std::chrono::steady_clock;

  Status update(std::string_view stage, uint64_t done, uint64_t total);

  const Counting counting_;
  struct sigaction old_handler_ {};
  Clock::time_point next_draw_;
  bool drawn_ = false;
  // The rate is that since the stage's first report.
  std::string stage_;
  Clock::time_point stage_start_;
  uint64_t done_at_start_ = 0;
};

}  // namespace logstor::cli
