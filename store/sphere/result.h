// Errors as values. Nothing in Sphere throws, apart from running out of memory.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <tl/expected.hpp>
#include <utility>

namespace sphere {

enum class Fault {
  kIo,           // The device reported an error.
  kDamaged,      // The device returned bytes that fail their checks.
  kNoSpace,      // The store or its host is full.
  kLogFull,      // One history needs more log than there is.
  kReadOnly,     // The store was opened read-only.
  kBusy,         // Someone else is using it.
  kNotFound,     // No such file, snapshot or object.
  kExists,       // The name is taken.
  kInvalid,      // The request or the configuration is wrong.
  kTooLarge,     // The request goes past a limit of the format.
  kUnsupported,  // A newer version wrote the store.
  kDenied,       // The caller lacks permission.
};

struct Error {
  Fault fault;
  std::string message;  // For a person: the file, the cause and what to do next.
  uint8_t detail = 0;   // For a program to refine its own errors. Sphere leaves it zero.
};

using Failure = tl::unexpected<Error>;

template <class T>
class [[nodiscard]] Result : public tl::expected<T, Error> {
 public:
  using tl::expected<T, Error>::expected;

  bool failed_with(Fault fault) const { return !this->has_value() && this->error().fault == fault; }
};

using Status = Result<void>;

// Hears how far a long job has come. A total of zero is unknown. A failure stops the job.
using Progress = std::function<Status(std::string_view stage, uint64_t done, uint64_t total)>;

namespace detail {
template <class T>
T unwrap(Result<T>&& result) {
  return std::move(*result);
}
inline void unwrap(Status&& /*status*/) {}
}  // namespace detail

}  // namespace sphere

// Yields the value of a Result, or returns its error from the enclosing function. Keep it out of
// new-expressions and of braces that have already built an owning member: those would leak.
#define SPHERE_TRY(...)                                             \
  __extension__({                                                   \
    auto tried = (__VA_ARGS__);                                     \
    if (!tried) return ::sphere::Failure(std::move(tried.error())); \
    ::sphere::detail::unwrap(std::move(tried));                     \
  })
