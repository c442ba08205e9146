#include <xxhash.h>
#include <zstd.h>

#include "core/backup/stream/native_stream.h"
#include "core/images/tree/ceph_name.h"
#include "core/images/tree/label.h"
#include "store/base/sector_buffer.h"
#include "store/base/threads.h"

namespace logstor {
namespace {

class NativeReader {
 public:
  explicit NativeReader(StreamInput& input) : input_(input) {}

  Status run() {
    if (expander_ == nullptr) return sphere::out_of_memory();
    TRY(read_header());
    for (;;) {
      const auto frame = TRY(input_.read<NativeFrame>());
      checksum_ = checksum_of(frame, checksum_);
      if (frame.checksum != checksum_) return input_.damaged("a frame fails its checksum");
      if (frame.ranges == 0) return {};
      TRY(apply(frame, TRY(read_body(frame))));
    }
  }

 private:
  Status read_header() {
    NativeHeader first{};
    first.magic = kNativeMagic;
    TRY(input_.read(mutable_bytes_of(first).subspan(sizeof(first.magic))));
    checksum_ = checksum_of(first);
    if (first.checksum != checksum_) return input_.damaged("its header fails its checksum");
    if (first.version != kNativeVersion || (first.flags & ~uint32_t{kHasBase | kWasFrozen}) != 0) {
      return fail(Fault::kUnsupported,
                  "the stream is of version {} with flags {:#x}; receive it with a newer logstorfs",
                  first.version.value(), first.flags.value());
    }
    StreamHeader header{.size = first.size,
                        .identity = first.identity,
                        .created = loaded_time(first.created),
                        .is_frozen = (first.flags & kWasFrozen) != 0,
                        .data_bytes = first.data_bytes,
                        .is_of_clone = (first.traits & kWasOfClone) != 0,
                        .is_saved_by_rollback = (first.traits & kWasSavedByRollback) != 0,
                        .alias = first.alias,
                        .ceph_name = ceph_name_of(first)};
    header.label.assign(first.label.data(), std::min<size_t>(first.label_size, kMaxLabelSize));
    if (first.identity == Identity{} || (!header.label.empty() && !check_label(header.label))) {
      return input_.damaged("its snapshot has no identity, or an impossible label");
    }
    if ((first.flags & kHasBase) != 0) {
      header.base = first.base;
      header.base_name = fmt::format("the sender's snapshot {} (identity {})",
                                     first.base_number.value(), spell_identity(first.base));
    }
    return input_.start(std::move(header));
  }

  Result<Bytes> read_body(const NativeFrame& frame) {
    if (frame.ranges > kMaxFrameRanges || frame.data_size > kMaxFrameData ||
        frame.body_size > ZSTD_compressBound(kMaxPlainBody)) {
      return input_.damaged("a frame is too large");
    }
    // A new vector has just this size, whereas one that grows may double.
    if (body_.size() < frame.body_size) body_ = std::vector<std::byte>(frame.body_size);
    const MutableBytes body = MutableBytes(body_).first(frame.body_size);
    TRY(input_.read(body));
    if (XXH3_64bits(body.data(), body.size()) != frame.body_hash) {
      return input_.damaged("its data fails its checksum");
    }
    const size_t size = frame.data_size + frame.ranges * sizeof(NativeRange);
    if (plain_.all().size() < size)
      plain_ = sphere::SectorBuffer(sphere::divide_up(size, kBlockSize));
    const MutableBytes plain = plain_.all().first(size);
    if (ZSTD_decompressDCtx(expander_.get(), plain.data(), size, body.data(), body.size()) !=
        size) {
      return input_.damaged("a frame cannot be decompressed");
    }
    return plain;
  }

  Status apply(const NativeFrame& frame, Bytes plain) {
    Bytes data = plain.first(frame.data_size);
    for (Bytes table = plain.subspan(data.size());
         const std::optional<NativeRange> range = sphere::take<NativeRange>(table);) {
      const bool is_hole = range->is_hole != 0;
      if (range->offset < next_offset_ || (!is_hole && range->length > data.size())) {
        return input_.damaged("a range is out of order or lacks its data");
      }
      TRY(is_hole ? input_.zero(range->offset, range->length)
                  : input_.write(range->offset, data.first(range->length)));
      if (!is_hole) data = data.subspan(range->length);
      next_offset_ = range->offset + range->length;
    }
    return data.empty() ? Status() : input_.damaged("a frame has data for no range");
  }

  StreamInput& input_;
  uint32_t checksum_ = 0;
  uint64_t next_offset_ = 0;
  std::vector<std::byte> body_;
  sphere::SectorBuffer plain_{0};
  std::unique_ptr<ZSTD_DCtx, decltype(&ZSTD_freeDCtx)> expander_{ZSTD_createDCtx(), ZSTD_freeDCtx};
};

}  // namespace

Status read_native_stream(StreamInput& input) { return NativeReader(input).run(); }

}  // namespace logstor
