// An open file of the mounted tree, with the behaviour of an ordinary sparse one. Thread-safe. It
// must be closed before its Engine is.
#pragma once

#include <mutex>
#include <optional>

#include "core/base/vocabulary.h"

namespace logstor {

class File {
 public:
  virtual ~File() = default;

  // Returns how many bytes it read, which is fewer than asked only at the file's end.
  virtual Result<size_t> read(uint64_t offset, MutableBytes out) const = 0;
  // As lseek does. Nothing, if `offset` is at or past the end, or no data follows it.
  virtual Result<std::optional<uint64_t>> seek_data(uint64_t offset) const = 0;
  virtual Result<std::optional<uint64_t>> seek_hole(uint64_t offset) const = 0;

  Status write(uint64_t offset, Bytes data, bool durably = false) {
    Status written = accept(offset, data);
    if (written && durably) written = commit();
    if (!written) {
      const std::lock_guard lock(mutex_);
      unreported_ = written;
    }
    return written;
  }
  // Makes a range read as zeros. It never changes the size.
  virtual Status discard(uint64_t offset, uint64_t length) = 0;
  virtual Status resize(uint64_t size) = 0;
  // Resizes, unless the file is that large already.
  virtual Status extend(uint64_t size) = 0;

  // Also fails, once, if a write through this handle has failed since the last flush. The kernel
  // can report such a write as merely short, and a loop device takes that for success.
  Status flush() {
    TRY(commit());
    const std::lock_guard lock(mutex_);
    return std::exchange(unreported_, {});
  }

 private:
  virtual Status accept(uint64_t offset, Bytes data) = 0;
  virtual Status commit() = 0;

  std::mutex mutex_;
  Status unreported_;
};

}  // namespace logstor
