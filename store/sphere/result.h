// How Sphere reports errors. A call that can fail returns a Result<T>, which holds either a T or an
// Error. A call with no value to return uses Status. Both convert to true on success. Sphere throws
// only when it runs out of memory. These are plain values with no lock.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <tl/expected.hpp>
#include <utility>

namespace sphere {

enum class Fault {
  kIo,           // The device reported an error, or an earlier one made the store read-only.
  kDamaged,      // The device returned bytes that fail their checks.
  kNoSpace,      // The store or its host is full.
  kLogFull,      // A history (transaction) needs more log space than there is.
  kReadOnly,     // The store was opened read-only.
  kBusy,         // The store is in use, or a running history is in the way.
  kNotFound,     // No such file, snapshot or object.
  kExists,       // The name is taken.
  kInvalid,      // The request or the configuration is wrong.
  kTooLarge,     // The request goes past a limit of the format.
  kUnsupported,  // A newer version wrote the store, or it has a kind that is not defined.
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

// A callback that a long job calls with its current stage and how much of it is done. A `total` of
// zero means unknown. If the callback returns a failure, the job stops and returns that failure.
using Progress = std::function<Status(std::string_view stage, uint64_t done, uint64_t total)>;

namespace detail {
template <class T>
T unwrap(Result<T>&& result) {
  return std::move(*result);
}
inline void unwrap(Status&& /*status*/) {}
}  // namespace detail

}  // namespace sphere

// Yields the value of a Result, or returns its error from the enclosing function. Do not use it
// inside a new-expression, or in a braced initialiser after a member that owns a resource: the
// early return would leak the memory or that member.
#define SPHERE_TRY(...)                                             \
  __extension__({                                                   \
    auto tried = (__VA_ARGS__);                                     \
    if (!tried) return ::sphere::Failure(std::move(tried.error())); \
    ::sphere::detail::unwrap(std::move(tried));                     \
  })
