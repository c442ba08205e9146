#include "store/base/result.h"

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <system_error>

namespace sphere {
namespace {

Fault fault_of(int number) {
  switch (number) {
    case ENOSPC:
    case EDQUOT:
      return Fault::kNoSpace;
    case ENOENT:
      return Fault::kNotFound;
    case EACCES:
    case EPERM:
      return Fault::kDenied;
    case EBUSY:
      return Fault::kBusy;
    case EEXIST:
      return Fault::kExists;
    case EFBIG:
      return Fault::kTooLarge;
    default:
      return Fault::kIo;
  }
}

}  // namespace

Failure fail_errno(int number, std::string_view subject, std::string_view action) {
  return fail(fault_of(number), "{}: cannot {}: {}", subject, action,
              std::generic_category().message(number));
}

void detail::broken_invariant(const char* condition, const char* file, int line) {
  fmt::print(stderr, "{}:{}: broken invariant: {}\n", file, line, condition);
  std::abort();
}

}  // namespace sphere
