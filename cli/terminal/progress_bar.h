// Shows a long job's progress on standard error, if that is a terminal, and stops the job on
// Ctrl-C. There may be one at a time.
#pragma once

#include <csignal>

#include "core/base/vocabulary.h"

namespace logstor::cli {

class ProgressBar {
 public:
  ProgressBar();
  ~ProgressBar();
  ProgressBar(const ProgressBar&) = delete;
  ProgressBar& operator=(const ProgressBar&) = delete;

  Progress callback();
  // Before anything else is printed. The next report draws it again.
  void clear();

 private:
  Status update(std::string_view stage, uint64_t done, uint64_t total);

  struct sigaction old_handler_ {};
  std::chrono::steady_clock::time_point next_draw_;
  bool drawn_ = false;
};

}  // namespace logstor::cli
