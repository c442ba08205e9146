// What the reader of each format stands on: exact reads, and a target that is kept within bounds.
#pragma once

#include "core/backup/stream/stream.h"

namespace logstor {

class StreamInput {
 public:
  StreamInput(const ByteSource& source, StreamTarget& target, const Progress& progress)
      : source_(source), target_(target), progress_(progress) {}

  Status read(MutableBytes out);
  template <sphere::OnDisk T>
  Result<T> read() {
    T value;
    TRY(read(mutable_bytes_of(value)));
    return value;
  }
  Status expect_end();
  // About what was read last.
  Failure damaged(std::string_view problem) const;

  Status start(StreamHeader header);
  Status write(uint64_t offset, Bytes data);
  Status zero(uint64_t offset, uint64_t length);

  StreamSummary summary(StreamFormat format) const {
    return {format, header_, data_bytes_, position_};
  }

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
