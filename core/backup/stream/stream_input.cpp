#include "core/backup/stream/stream_input.h"

#include "core/backup/stream/native_stream.h"
#include "core/backup/stream/rbd_stream.h"

namespace logstor {

Status StreamInput::read(MutableBytes out) {
  while (!out.empty()) {
    const size_t count = TRY(source_(out));
    if (count == 0 && position_ == 0) return fail(Fault::kInvalid, "the stream is empty");
    if (count == 0) {
      return fail(Fault::kInvalid, "the stream is cut short after {} bytes; send it again",
                  position_);
    }
    position_ += count;
    out = out.subspan(count);
  }
  return {};
}

Status StreamInput::expect_end() {
  std::byte more{};
  if (TRY(source_({&more, 1})) == 0) return {};
  return fail(Fault::kInvalid,
              "the stream goes on after its end at byte {}; receive one stream at a time",
              position_);
}

Failure StreamInput::damaged(std::string_view problem) const {
  return fail(Fault::kInvalid, "the stream is damaged before byte {}: {}; send it again", position_,
              problem);
}

Status StreamInput::start(StreamHeader header) {
  if (header.size > kMaxImageSize) return damaged("its image is larger than any can be");
  header_ = std::move(header);
  return target_.start(header_);
}

Status StreamInput::write(uint64_t offset, Bytes data) {
  TRY(check_within(offset, data.size()));
  TRY(target_.write(offset, data));
  data_bytes_ += data.size();
  return report(progress_, "receiving", data_bytes_, header_.data_bytes);
}

Status StreamInput::zero(uint64_t offset, uint64_t length) {
  TRY(check_within(offset, length));
  TRY(target_.zero(offset, length));
  return report(progress_, "receiving", data_bytes_, header_.data_bytes);
}

Status StreamInput::check_within(uint64_t offset, uint64_t length) const {
  if (offset <= header_.size && length <= header_.size - offset) return {};
  return damaged("a range lies outside its image");
}

Result<StreamSummary> read_stream(const ByteSource& source, StreamTarget& target,
                                  const Progress& progress) {
  StreamInput input(source, target, progress);
  const auto magic = TRY(input.read<sphere::Magic>());
  if (magic != kNativeMagic && magic != kRbdMagic) {
    return fail(Fault::kInvalid,
                "the input is not a stream of `logstorfs send` or `rbd export-diff`, or its start "
                "is damaged");
  }
  TRY(magic == kNativeMagic ? read_native_stream(input) : read_rbd_stream(input));
  TRY(input.expect_end());
  return input.summary();
}

}  // namespace logstor
