#include <xxhash.h>
#include <zstd.h>

#include <deque>
#include <future>

#include "core/backup/stream/native_stream.h"
#include "store/base/sector_buffer.h"

namespace logstor {
namespace {

// The faster levels give up half of the compression, and were measured to save no time.
constexpr int kCompressionLevel = 1;
constexpr unsigned kMostCompressors = 4;

// Builds one frame: collects its ranges, then reads and compresses their data.
class FrameDraft {
 public:
  FrameDraft() {
    INVARIANT(compressor_ != nullptr);
    ZSTD_CCtx_setParameter(compressor_.get(), ZSTD_c_compressionLevel, kCompressionLevel);
    ZSTD_CCtx_setParameter(compressor_.get(), ZSTD_c_checksumFlag, 1);
  }

  bool is_empty() const { return ranges_.empty(); }
  bool is_full() const { return ranges_.size() == kMaxFrameRanges || data_size_ == kMaxFrameData; }

  // Adds as much of the start of `range` as fits in this frame, and leaves the remainder in
  // `range`.
  void take_from(Range& range) {
    const uint64_t length =
        range.is_hole ? range.length : std::min<uint64_t>(range.length, kMaxFrameData - data_size_);
    ranges_.push_back({range.offset, length, static_cast<uint8_t>(range.is_hole)});
    if (!range.is_hole) data_size_ += length;
    range = {range.offset + length, range.length - length, range.is_hole};
  }

  Status encode(const StreamWriter::Reader& read) {
    MutableBytes rest = plain_.all();
    for (const NativeRange& range : ranges_) {
      if (range.is_hole != 0) continue;
      TRY(read(range.offset, rest.first(range.length)));
      rest = rest.subspan(range.length);
    }
    const Bytes table = std::as_bytes(std::span(ranges_));
    sphere::copy_bytes(table, rest);
    const MutableBytes body = MutableBytes(encoded_).subspan(sizeof(NativeFrame));
    const size_t size = ZSTD_compress2(compressor_.get(), body.data(), body.size(),
                                       plain_.all().data(), data_size_ + table.size());
    if (ZSTD_isError(size) != 0) return fail(Fault::kIo, "zstd: {}", ZSTD_getErrorName(size));
    frame_ = {static_cast<uint32_t>(ranges_.size()), static_cast<uint32_t>(data_size_),
              static_cast<uint32_t>(size), XXH3_64bits(body.data(), size), 0};
    return {};
  }

  // Chains this frame onto `checksum`, empties the draft, and returns the encoded frame. The bytes
  // are valid until the next encode().
  Bytes finish_frame(uint32_t& checksum) {
    frame_.checksum = checksum = checksum_of(frame_, checksum);
    sphere::save(frame_, encoded_);
    ranges_.clear();
    data_size_ = 0;
    return Bytes(encoded_).first(sizeof(NativeFrame) + frame_.body_size);
  }

 private:
  std::vector<NativeRange> ranges_;
  size_t data_size_ = 0;
  NativeFrame frame_{};
  sphere::SectorBuffer plain_{sphere::divide_up(kMaxPlainBody, kBlockSize)};
  std::vector<std::byte> encoded_ =
      std::vector<std::byte>(sizeof(NativeFrame) + ZSTD_compressBound(kMaxPlainBody));
  std::unique_ptr<ZSTD_CCtx, decltype(&ZSTD_freeCCtx)> compressor_{ZSTD_createCCtx(),
                                                                   ZSTD_freeCCtx};
};

class NativeWriter final : public StreamWriter {
 public:
  NativeWriter(Reader read, ByteSink sink, uint32_t checksum)
      : read_(std::move(read)), sink_(std::move(sink)), checksum_(checksum) {}

  Status add(Range range) override {
    while (range.length != 0) {
      if (!filling_) filling_ = std::make_unique<FrameDraft>();
      filling_->take_from(range);
      if (filling_->is_full()) TRY(submit());
    }
    return {};
  }

  Status finish() override {
    if (filling_ && !filling_->is_empty()) TRY(submit());
    while (!jobs_.empty()) TRY(write_oldest());
    NativeFrame last{};
    last.checksum = checksum_of(last, checksum_);
    return sink_(bytes_of(last));
  }

 private:
  struct Job {
    std::unique_ptr<FrameDraft> draft;
    std::future<Status> encoded;  // Its destructor waits for the job, so it must run first.
  };

  Status submit() {
    FrameDraft* draft = filling_.get();
    jobs_.push_back({std::move(filling_), std::async(std::launch::async, [this, draft] {
                       return draft->encode(read_);
                     })});
    return jobs_.size() > compressors_ ? write_oldest() : Status();
  }

  // Waits for the oldest job and writes its frame. The job's draft is reused for the next frame.
  Status write_oldest() {
    Job job = std::move(jobs_.front());
    jobs_.pop_front();
    TRY(job.encoded.get());
    filling_ = std::move(job.draft);
    return sink_(filling_->finish_frame(checksum_));
  }

  const Reader read_;
  const ByteSink sink_;
  const unsigned compressors_ =
      std::clamp(std::thread::hardware_concurrency(), 1U, kMostCompressors);
  uint32_t checksum_;
  std::unique_ptr<FrameDraft> filling_;
  std::deque<Job> jobs_;
};

}  // namespace

Result<std::unique_ptr<StreamWriter>> write_native_stream(const StreamHeader& header,
                                                          VersionId base_number,
                                                          StreamWriter::Reader read,
                                                          ByteSink sink) {
  NativeHeader first{};
  first.magic = kNativeMagic;
  first.version = kNativeVersion;
  if (header.base) first.flags |= kHasBase;
  if (header.is_frozen) first.flags |= kWasFrozen;
  first.size = header.size;
  first.created = stored_time(header.created.value());
  first.data_bytes = header.data_bytes;
  first.identity = header.identity.value();
  first.base = header.base.value_or(Identity{});
  first.base_number = raw(base_number);
  first.label_size = static_cast<uint8_t>(header.label.copy(first.label.data(), kMaxLabelSize));
  first.checksum = checksum_of(first);
  TRY(sink(bytes_of(first)));
  return std::make_unique<NativeWriter>(std::move(read), std::move(sink), first.checksum);
}

}  // namespace logstor
