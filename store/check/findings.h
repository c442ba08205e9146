// Two helpers for consistency checks: Findings collects the problems found, and Pace reports
// progress. Neither is thread-safe: each belongs to the thread that runs the check.
#pragma once

#include <string>
#include <vector>

#include "store/base/result.h"

namespace sphere {

// Counts every problem, and keeps the messages of the first 100.
class Findings {
 public:
  // Records a problem that repair can fix without losing anything.
  template <class... Args>
  void add(fmt::format_string<Args...> format, Args&&... args) {
    if (++count_ <= kKept) messages_.push_back(fmt::format(format, std::forward<Args>(args)...));
  }

  // Records a problem that repair can fix only by discarding something.
  template <class... Args>
  void add_loss(fmt::format_string<Args...> format, Args&&... args) {
    has_losses_ = true;
    add(format, std::forward<Args>(args)...);
  }

  // Returns whether `result` succeeded. If not, records its error as a loss, so that the check can
  // continue with something else.
  template <class T>
  bool expect(const Result<T>& result) {
    has_losses_ = has_losses_ || !result;
    return expect_derived(result);
  }
  // Like expect(), but the error is not a loss. For structures that repair can rebuild from others.
  template <class T>
  bool expect_derived(const Result<T>& result) {
    if (!result) add("{}", result.error().message);
    return result.has_value();
  }

  bool has_losses() const { return has_losses_; }
  // Whether the messages of further problems would be dropped. They are still counted.
  bool is_full() const { return count_ >= kKept; }
  uint64_t count() const { return count_; }
  const std::vector<std::string>& messages() const { return messages_; }

 private:
  static constexpr uint64_t kKept = 100;

  uint64_t count_ = 0;
  bool has_losses_ = false;
  std::vector<std::string> messages_;
};

// Forwards a check's progress to a callback. The callback may be empty. It cancels the check by
// returning a failure. From then on report() returns that failure without calling the callback
// again. When a step of the check fails, the check asks status() whether the cause was
// cancellation, or damage to record.
class Pace {
 public:
  explicit Pace(Progress progress) : progress_(std::move(progress)) {}

  Status report(std::string_view stage, uint64_t done, uint64_t total) {
    if (status_) status_ = sphere::report(progress_, stage, done, total);
    return status_;
  }
  Progress progress() { return std::bind_front(&Pace::report, this); }
  // Returns success (which converts to true) while the check may go on, and the callback's failure
  // once the check has been cancelled.
  const Status& status() const { return status_; }

 private:
  const Progress progress_;
  Status status_;  // Success, and so true, until the callback fails.
};

}  // namespace sphere
