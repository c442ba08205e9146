// Errors as values. I/O errors, damage and bad input travel in a Result; a broken invariant aborts.
#pragma once

#include <fmt/core.h>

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
};

using Failure = tl::unexpected<Error>;

template <class T>
class [[nodiscard]] Result : public tl::expected<T, Error> {
 public:
  using tl::expected<T, Error>::expected;

  bool failed_with(Fault fault) const { return !this->has_value() && this->error().fault == fault; }
};

using Status = Result<void>;

template <class... Args>
Failure fail(Fault fault, fmt::format_string<Args...> format, Args&&... args) {
  return Failure(Error{fault, fmt::format(format, std::forward<Args>(args)...)});
}

// Describes a failed system call as "SUBJECT: cannot ACTION: strerror".
Failure fail_errno(int number, std::string_view subject, std::string_view action);

// Puts "CONTEXT: " before the message of a failure.
template <class T>
Result<T> within(std::string_view context, Result<T> result) {
  if (!result) result.error().message.insert(0, std::string(context) + ": ");
  return result;
}

namespace detail {
template <class T>
T unwrap(Result<T>&& result) {
  return std::move(*result);
}
inline void unwrap(Status&& /*status*/) {}
[[noreturn]] void broken_invariant(const char* condition, const char* file, int line);
}  // namespace detail

}  // namespace sphere

// Yields the value of a Result, or returns its error from the enclosing function. Keep it out of
// new-expressions and of braces that have already built an owning member: those would leak.
#define TRY(...)                                                    \
  ({                                                                \
    auto tried = (__VA_ARGS__);                                     \
    if (!tried) return ::sphere::Failure(std::move(tried.error())); \
    ::sphere::detail::unwrap(std::move(tried));                     \
  })

// Checked in every build. Never use it on bytes that came from a device or a user.
#define INVARIANT(condition) \
  ((condition) ? void() : ::sphere::detail::broken_invariant(#condition, __FILE__, __LINE__))
