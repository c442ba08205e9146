// Streams of both formats.

#include <xxhash.h>
#include <zstd.h>

#include "core/backup/stream/native_stream.h"
#include "core/backup/stream/rbd_stream.h"
#include "tests/fuzz/target.h"
#include "tests/support/streams.h"

namespace logstor::fuzz {
namespace {

class BoundsCheck final : public StreamTarget {
 public:
  Status start(const StreamHeader& header) override {
    PROPERTY(!size_ && header.size <= kMaxImageSize && header.label.size() <= kMaxLabelSize);
    size_ = header.size;
    return {};
  }
  Status write(uint64_t offset, Bytes data) override {
    PROPERTY(data.size() <= kMaxFrameData);
    return zero(offset, data.size());
  }
  Status zero(uint64_t offset, uint64_t length) override {
    PROPERTY(size_ && offset <= *size_ && length <= *size_ - offset);
    return {};
  }

 private:
  std::optional<uint64_t> size_;
};

// Takes a header, a frame and its plain body, and makes a stream to which no checksum objects.
std::string checksummed_stream(Bytes input) {
  auto header = take_padded<NativeHeader>(input);
  auto frame = take_padded<NativeFrame>(input);
  std::string body(ZSTD_compressBound(input.size()), '\0');
  body.resize(ZSTD_compress(body.data(), body.size(), input.data(), input.size(), 1));
  header.magic = kNativeMagic;
  header.checksum = checksum_of(header);
  frame.body_size = static_cast<uint32_t>(body.size());
  frame.body_hash = XXH3_64bits(body.data(), body.size());
  frame.checksum = checksum_of(frame, header.checksum);
  NativeFrame last{};
  last.checksum = checksum_of(last, frame.checksum);
  return text_of(bytes_of(header)) + text_of(bytes_of(frame)) + body + text_of(bytes_of(last));
}

// A target hears only of ranges within the image, and a stream that passes has no byte to spare.
void run_stream(Bytes input) {
  for (const std::string& stream : {text_of(input), checksummed_stream(input)}) {
    BoundsCheck target;
    const Result<StreamSummary> read = read_stream(test::reading(stream), target);
    PROPERTY(read ? read->stream_bytes == stream.size()
                  : read.failed_with(Fault::kInvalid) || read.failed_with(Fault::kUnsupported));
    if (!read) continue;
    NoTarget nowhere;
    PROPERTY(!read_stream(test::reading(std::string_view(stream).substr(0, stream.size() - 1)),
                          nowhere));
  }
}

Samples stream_samples() {
  const StreamHeader header{.size = kGiB,
                            .identity = Identity{std::byte{1}},
                            .base = Identity{std::byte{2}},
                            .label = "label",
                            .created = Time()};
  const auto fill = [](uint64_t /*offset*/, MutableBytes out) {
    std::ranges::fill(out, std::byte{'x'});
    return Status();
  };
  Samples all(2);
  for (const auto& writer :
       {MUST(write_native_stream(header, VersionId{1}, fill, test::appending_to(all[0]))),
        write_rbd_stream(header, fill, test::appending_to(all[1]))}) {
    for (const Range& range :
         {Range{0, 20, false}, Range{kMiB, kMiB, true}, Range{kGiB - 9, 9, false}})
      MUST(writer->add(range));
    MUST(writer->finish());
  }
  const std::array ranges{NativeRange{4096, 4, 0}, NativeRange{kMiB, kMiB, 1}};
  all.push_back(all[0].substr(0, sizeof(NativeHeader)) +
                text_of(bytes_of(NativeFrame{2, 4, 0, 0, 0})) + "data" + text_of(bytes_of(ranges)));
  NoTarget nowhere;
  PROPERTY(read_stream(test::reading(checksummed_stream(as_bytes(all.back()))), nowhere));
  return all;
}

}  // namespace

const Target kStreamTarget{"stream", run_stream, stream_samples};

}  // namespace logstor::fuzz
