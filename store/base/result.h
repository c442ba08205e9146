// Making and passing on errors. I/O errors, damage and bad input travel in a Result; a broken
// invariant aborts.
#pragma once

#include <fmt/core.h>

#include "store/sphere/result.h"

namespace sphere {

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

inline Status report(const Progress& progress, std::string_view stage, uint64_t done,
                     uint64_t total) {
  return progress ? progress(stage, done, total) : Status();
}

namespace detail {
[[noreturn]] void broken_invariant(const char* condition, const char* file, int line);
}  // namespace detail

}  // namespace sphere

#define TRY SPHERE_TRY

// Checked in every build. Never use it on bytes that came from a device or a user.
#define INVARIANT(condition) \
  ((condition) ? void() : ::sphere::detail::broken_invariant(#condition, __FILE__, __LINE__))
