#include "fuse/session/error_numbers.h"

#include <spdlog/spdlog.h>

#include <atomic>
#include <cerrno>

#include "core/namespaces/inode/inode.h"

namespace logstor::mounted {
namespace {

int to_errno(Refusal refusal) {
  switch (refusal) {
    case Refusal::kGone:
      return ESTALE;
    case Refusal::kNotDirectory:
      return ENOTDIR;
    case Refusal::kIsDirectory:
      return EISDIR;
    case Refusal::kNotEmpty:
      return ENOTEMPTY;
    case Refusal::kNameTooLong:
      return ENAMETOOLONG;
    case Refusal::kOtherNamespace:
      return EXDEV;
    case Refusal::kNoAttribute:
      return ENODATA;
    case Refusal::kBufferTooSmall:
      return ERANGE;
    case Refusal::kAttributesTooLarge:
      break;
  }
  return ENOSPC;
}

}  // namespace

int to_errno(const Error& error) {
  if (error.detail != 0) return to_errno(Refusal{error.detail});
  switch (error.fault) {
    case Fault::kNotFound:
      return ENOENT;
    case Fault::kReadOnly:
      return EROFS;
    case Fault::kBusy:
      return EBUSY;
    case Fault::kExists:
      return EEXIST;
    case Fault::kInvalid:
      return EINVAL;
    case Fault::kTooLarge:
      return EFBIG;
    case Fault::kDenied:
      return EPERM;
    case Fault::kUnsupported:
      return EOPNOTSUPP;
    case Fault::kNoSpace:
      return ENOSPC;
    case Fault::kIo:
    case Fault::kDamaged:
    case Fault::kLogFull:
      break;
  }
  return EIO;
}

void log_sparingly(const Error& error) {
  if (to_errno(error) != EIO) return;
  static std::atomic<std::time_t> last_logged = 0;
  const std::time_t now = std::time(nullptr);
  if (last_logged.exchange(now) != now) spdlog::error("{}", error.message);
}

}  // namespace logstor::mounted
