// The problems that a check has found. It counts them all and keeps the first few.
#pragma once

#include <string>
#include <vector>

#include "store/base/result.h"

namespace sphere {

class Findings {
 public:
  template <class... Args>
  void add(fmt::format_string<Args...> format, Args&&... args) {
    if (++count_ <= kKept) messages_.push_back(fmt::format(format, std::forward<Args>(args)...));
  }

  // One that no repair can mend without giving something up.
  template <class... Args>
  void add_loss(fmt::format_string<Args...> format, Args&&... args) {
    has_losses_ = true;
    add(format, std::forward<Args>(args)...);
  }

  // These record a failure, so that the check can go on with something else. The second is for
  // structures that a repair can derive from others.
  template <class T>
  bool expect(const Result<T>& result) {
    has_losses_ = has_losses_ || !result;
    return expect_derived(result);
  }
  template <class T>
  bool expect_derived(const Result<T>& result) {
    if (!result) add("{}", result.error().message);
    return result.has_value();
  }

  bool has_losses() const { return has_losses_; }
  // Whether further ones would only be counted.
  bool is_full() const { return count_ >= kKept; }
  uint64_t count() const { return count_; }
  const std::vector<std::string>& messages() const { return messages_; }

 private:
  static constexpr uint64_t kKept = 100;

  uint64_t count_ = 0;
  bool has_losses_ = false;
  std::vector<std::string> messages_;
};

// Passes a check's progress on, and remembers a failure, which is the user's wish to stop. So a
// check can tell that from the failures that are findings.
class Pace {
 public:
  explicit Pace(Progress progress) : progress_(std::move(progress)) {}

  Status report(std::string_view stage, uint64_t done, uint64_t total) {
    if (stopped_) stopped_ = sphere::report(progress_, stage, done, total);
    return stopped_;
  }
  Progress progress() { return std::bind_front(&Pace::report, this); }
  const Status& stopped() const { return stopped_; }

 private:
  const Progress progress_;
  Status stopped_;
};

}  // namespace sphere
