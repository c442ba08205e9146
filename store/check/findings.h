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

  // Records a failure, so that the check can go on with something else.
  template <class T>
  bool expect(const Result<T>& result) {
    if (!result) add("{}", result.error().message);
    return result.has_value();
  }

  uint64_t count() const { return count_; }
  const std::vector<std::string>& messages() const { return messages_; }

 private:
  static constexpr uint64_t kKept = 100;

  uint64_t count_ = 0;
  std::vector<std::string> messages_;
};

}  // namespace sphere
