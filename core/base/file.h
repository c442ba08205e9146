// The interface of an open file in the mounted tree: an image, or a file in a namespace. It behaves
// like an ordinary sparse file. A change is visible on return, and durable after flush().
//
// Thread-safe; the caller holds no lock of the core. A read fails with kDamaged or kIo. A change
// can also fail with kNoSpace, kTooLarge or kReadOnly, and a long one can fail halfway. The
// subclasses, Image and InodeFile, give the details. A File must be destroyed before its Engine is
// closed.
#pragma once

#include <mutex>
#include <optional>

#include "core/base/vocabulary.h"
#include "store/base/threads.h"

namespace logstor {

class File {
 public:
  virtual ~File() = default;

  // Returns how many bytes it read, which is fewer than asked only at the file's end.
  virtual Result<size_t> read(uint64_t offset, MutableBytes out) const = 0;
  // SEEK_DATA and SEEK_HOLE. They return nothing where lseek gives ENXIO: if `offset` is at or past
  // the end, or if seek_data() finds no data after it.
  virtual Result<std::optional<uint64_t>> seek_data(uint64_t offset) const = 0;
  virtual Result<std::optional<uint64_t>> seek_hole(uint64_t offset) const = 0;

  // Grows the file if the write ends past its end. With `durably`, it returns only once the write
  // is durable. A failure is also remembered for the next flush().
  Status write(uint64_t offset, Bytes data, bool durably = false) {
    Status written = sphere::catching([&]() -> Status {
      TRY(accept(offset, data));
      return durably ? commit() : Status();
    });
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

  // Returns once all earlier changes to the file are durable. If a write through this handle has
  // failed since the last flush, this returns that write's error, once. The reason is that the
  // kernel can report a failed write as merely short, which a loop device takes for success.
  Status flush() {
    TRY(commit());
    const std::lock_guard lock(mutex_);
    return std::exchange(unreported_, {});
  }

 private:
  // A subclass implements write() with accept(), and flush() with commit().
  virtual Status accept(uint64_t offset, Bytes data) = 0;
  virtual Status commit() = 0;

  std::mutex mutex_;
  Status unreported_;
};

}  // namespace logstor
