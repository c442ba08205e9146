// Draws a long job's progress on standard error, if that is a terminal, and cancels the job on
// Ctrl-C, even without a terminal. A ProgressBar installs a SIGINT handler for its lifetime, so
// only one may exist at a time. A second Ctrl-C kills the process. Not thread-safe, except for
// check_interrupt().
#pragma once

#include <csignal>

#include "core/base/vocabulary.h"

namespace logstor::cli {

enum class Counting { kThings, kBytes };

// Formats one line of progress. `total` is zero if it is unknown. The rate and the time left are
// computed from `gained`, the part of `done` that was completed during `elapsed`.
std::string progress_text(std::string_view stage, Counting counting, uint64_t done, uint64_t total,
                          uint64_t gained, std::chrono::duration<double> elapsed);

class ProgressBar {
 public:
  explicit ProgressBar(Counting counting = Counting::kThings);
  ~ProgressBar();
  ProgressBar(const ProgressBar&) = delete;
  ProgressBar& operator=(const ProgressBar&) = delete;

  // Returns the function to which the job reports. That function fails with kBusy after Ctrl-C,
  // which stops the job. It must not be called after the bar is destroyed.
  Progress callback();
  // Erases the bar. Call it before printing anything else. A later report draws the bar again.
  void clear();
  // Fails with kBusy once Ctrl-C has been pressed. Thread-safe.
  static Status check_interrupt();

 private:
  using Clock = std::chrono::steady_clock;

  Status update(std::string_view stage, uint64_t done, uint64_t total);

  const Counting counting_;
  struct sigaction old_handler_ {};
  Clock::time_point next_draw_;
  bool drawn_ = false;
  // The rate is measured from the first report of the current stage.
  std::string stage_;
  Clock::time_point stage_start_;
  uint64_t done_at_start_ = 0;
};

}  // namespace logstor::cli
