// StreamInput is the code that the decoders of both backup stream formats (native and rbd) share.
// It reads exact byte counts from the source, and forwards decoded ranges to the target after
// checking that they lie within the image. It also reports progress. Single-threaded. The
// constructor's arguments must outlive it. A bad stream fails with kInvalid, and failures of the
// source, target and progress callback are passed on.
#pragma once

#include "core/backup/stream/stream.h"

namespace logstor {

class StreamInput {
 public:
  StreamInput(const ByteSource& source, StreamTarget& target, const Progress& progress)
      : source_(source), target_(target), progress_(progress) {}

  // Fills all of `out`. Fails with kInvalid if the stream ends first.
  Status read(MutableBytes out);
  template <sphere::OnDisk T>
  Result<T> read() {
    T value;
    TRY(read(mutable_bytes_of(value)));
    return value;
  }
  // Fails with kInvalid if the source has any more bytes.
  Status expect_end();
  // Returns a kInvalid error that names `problem` and the current position in the stream.
  Failure damaged(std::string_view problem) const;

  // Passes the header to the target. Call it once, before write() and zero(). Fails with kInvalid
  // if the image is larger than kMaxImageSize.
  Status start(StreamHeader header);
  // write() passes a range of data to the target, and zero() a hole. Both then report progress.
  // They fail with kInvalid if the range lies outside the image.
  Status write(uint64_t offset, Bytes data);
  Status zero(uint64_t offset, uint64_t length);

  StreamSummary summary() const { return {header_, data_bytes_, position_}; }

 private:
  Status check_within(uint64_t offset, uint64_t length) const;

  const ByteSource& source_;
  StreamTarget& target_;
  const Progress& progress_;
  StreamHeader header_;
  uint64_t position_ = 0;
  uint64_t data_bytes_ = 0;
};

}  // namespace logstor
