// Helpers for creating errors and passing them on. I/O errors, damage and bad input are returned in
// a Result (see store/sphere/result.h); a broken invariant aborts the process. The helpers keep no
// state and need no lock.
#pragma once

#include <fmt/format.h>

#include "store/sphere/result.h"

namespace sphere {

// Returns an error with a formatted message. It converts to any Result.
template <class... Args>
Failure fail(Fault fault, fmt::format_string<Args...> format, Args&&... args) {
  return Failure(Error{fault, fmt::format(format, std::forward<Args>(args)...)});
}

// Returns the error for a failed system call, with the message "SUBJECT: cannot ACTION: strerror".
// The Fault is the one that corresponds to the errno `number` (such as kNoSpace for ENOSPC), or kIo
// if none does.
Failure fail_errno(int number, std::string_view subject, std::string_view action);

// Returns `result`. If it is a failure, "CONTEXT: " is put before its message.
template <class T>
Result<T> within(std::string_view context, Result<T> result) {
  if (!result) result.error().message.insert(0, std::string(context) + ": ");
  return result;
}

// Calls `progress`, if it is set. Returns its result, where a failure means that the job should
// stop.
inline Status report(const Progress& progress, std::string_view stage, uint64_t done,
                     uint64_t total) {
  return progress ? progress(stage, done, total) : Status();
}

namespace detail {
[[noreturn]] void broken_invariant(const char* condition, const char* file, int line);
}  // namespace detail

}  // namespace sphere

// Yields the value of a Result, or returns its error from the enclosing function.
#define TRY SPHERE_TRY

// Aborts the process if `condition` is false, in release builds too. Never use it to validate bytes
// that came from a device or a user.
#define INVARIANT(condition) \
  ((condition) ? void() : ::sphere::detail::broken_invariant(#condition, __FILE__, __LINE__))
