#include <xxhash.h>
#include <zstd.h>

#include <deque>

#include "core/backup/stream/native_stream.h"
#include "core/images/tree/ceph_name.h"
#include "store/base/sector_buffer.h"
#include "store/base/threads.h"

namespace logstor {
namespace {

// The faster levels give up half of the compression, and were measured to save no time.
constexpr int kCompressionLevel = 1;
constexpr unsigned kMostCompressors = 4;

// The right to one frame beyond a writer's first. Writers whose readers have stalled keep their
// frames, so without a common limit the daemon's memory would grow with each of them.
class FrameAhead {
 public:
  // Returns null if all are taken.
  static std::unique_ptr<FrameAhead> take() {
    std::unique_ptr<FrameAhead> frame(new FrameAhead());
    return frame->rank_ < kMostFramesAhead ? std::move(frame) : nullptr;
  }
  ~FrameAhead() { taken().fetch_sub(1); }
  FrameAhead(const FrameAhead&) = delete;
  FrameAhead& operator=(const FrameAhead&) = delete;

 private:
  FrameAhead() = default;
  static std::atomic<unsigned>& taken() {
    static std::atomic<unsigned> count = 0;
    return count;
  }

  const unsigned rank_ = taken().fetch_add(1);
};

// Builds one frame: collects its ranges, then reads and compresses their data.
class FrameDraft {
 public:
  ~FrameDraft() { wait(); }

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

  // Starts to encode the frame on a thread of its own. If none can start, finish_frame() does it.
  void encode_in_background(const StreamWriter::Reader& read) {
    const auto job = [this, &read] { encoding_ = sphere::catching([&] { return encode(read); }); };
    if (Result<std::thread> started = sphere::start_thread(job)) thread_ = std::move(*started);
  }

  // Chains this frame onto `checksum`, empties the draft, and returns the encoded frame. The bytes
  // are valid until the next frame is encoded.
  Result<Bytes> finish_frame(const StreamWriter::Reader& read, uint32_t& checksum) {
    TRY(wait() ? encoding_ : encode(read));
    frame_.checksum = checksum = checksum_of(frame_, checksum);
    sphere::save(frame_, encoded_);
    ranges_.clear();
    data_size_ = 0;
    return Bytes(encoded_).first(sizeof(NativeFrame) + frame_.body_size);
  }

 private:
  // Returns whether there was a thread to wait for.
  bool wait() {
    if (!thread_.joinable()) return false;
    thread_.join();
    return true;
  }

  Status encode(const StreamWriter::Reader& read) {
    if (compressor_ == nullptr) return sphere::out_of_memory();
    ZSTD_CCtx_setParameter(compressor_.get(), ZSTD_c_compressionLevel, kCompressionLevel);
    ZSTD_CCtx_setParameter(compressor_.get(), ZSTD_c_checksumFlag, 1);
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

  std::vector<NativeRange> ranges_;
  size_t data_size_ = 0;
  NativeFrame frame_{};
  sphere::SectorBuffer plain_{sphere::divide_up(kMaxPlainBody, kBlockSize)};
  std::vector<std::byte> encoded_ =
      std::vector<std::byte>(sizeof(NativeFrame) + ZSTD_compressBound(kMaxPlainBody));
  std::unique_ptr<ZSTD_CCtx, decltype(&ZSTD_freeCCtx)> compressor_{ZSTD_createCCtx(),
                                                                   ZSTD_freeCCtx};
  Status encoding_;  // The result of `thread_`.
  std::thread thread_;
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
    if (filling_ && !filling_->is_empty()) encoding_.push_back(std::move(filling_));
    while (!encoding_.empty()) TRY(write_oldest());
    NativeFrame last{};
    last.checksum = checksum_of(last, checksum_);
    return sink_(bytes_of(last));
  }

 private:
  Status submit() {
    if (encoding_.size() == ahead_.size() && ahead_.size() < compressors_) {
      if (std::unique_ptr<FrameAhead> more = FrameAhead::take()) ahead_.push_back(std::move(more));
    }
    encoding_.push_back(std::move(filling_));
    if (!ahead_.empty()) encoding_.back()->encode_in_background(read_);
    return encoding_.size() > ahead_.size() ? write_oldest() : Status();
  }

  // Waits for the oldest frame and writes it. Its draft is reused for the next frame.
  Status write_oldest() {
    filling_ = std::move(encoding_.front());
    encoding_.pop_front();
    return sink_(TRY(filling_->finish_frame(read_, checksum_)));
  }

  const Reader read_;
  const ByteSink sink_;
  const unsigned compressors_ =
      std::clamp(std::thread::hardware_concurrency(), 1U, kMostCompressors);
  uint32_t checksum_;
  std::vector<std::unique_ptr<FrameAhead>> ahead_;
  std::unique_ptr<FrameDraft> filling_;
  std::deque<std::unique_ptr<FrameDraft>> encoding_;  // Oldest first.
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
  if (header.is_of_clone) first.traits |= kWasOfClone;
  if (header.is_saved_by_rollback) first.traits |= kWasSavedByRollback;
  set_ceph_name(first, header.alias, header.ceph_name);
  first.checksum = checksum_of(first);
  TRY(sink(bytes_of(first)));
  return std::make_unique<NativeWriter>(std::move(read), std::move(sink), first.checksum);
}

}  // namespace logstor
