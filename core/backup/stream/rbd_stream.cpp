#include "core/backup/stream/rbd_stream.h"

#include "core/base/text.h"
#include "core/images/tree/ceph_name.h"
#include "core/images/tree/label.h"

namespace logstor {
namespace {

using RbdVersion = std::array<char, 4>;
constexpr RbdVersion kRbdVersion{' ', 'v', '1', '\n'};

enum class RbdTag : char {
  kFrom = 'f',
  kTo = 't',
  kSize = 's',
  kData = 'w',
  kZero = 'z',
  kEnd = 'e'
};

struct RbdRange {
  Le64 offset;
  Le64 length;
};

constexpr std::string_view kOwnNamePrefix = "logstorfs-";
constexpr uint32_t kMaxRbdName = 4096;
constexpr uint64_t kRbdPiece = kMiB;

class RbdWriter final : public StreamWriter {
 public:
  RbdWriter(const StreamHeader& header, Reader read, ByteSink sink)
      : read_(std::move(read)), sink_(std::move(sink)) {
    buffer_.reserve(2 * kRbdPiece + kBlockSize);  // A vector that grows may double.
    append(kRbdMagic, kRbdVersion);
    if (header.base) append_name(RbdTag::kFrom, *header.base, header.base_ceph_name);
    if (header.identity) append_name(RbdTag::kTo, *header.identity, header.ceph_name);
    append(RbdTag::kSize, Le64{header.size});
  }

  Status add(Range range) override {
    while (range.length != 0) {
      const uint64_t length = range.is_hole ? range.length : std::min(range.length, kRbdPiece);
      append(range.is_hole ? RbdTag::kZero : RbdTag::kData, RbdRange{range.offset, length});
      if (!range.is_hole) TRY(read_(range.offset, extend(length)));
      if (used_ >= kRbdPiece) TRY(send());
      range = {range.offset + length, range.length - length, range.is_hole};
    }
    return {};
  }

  Status finish() override {
    append(RbdTag::kEnd);
    return send();
  }

 private:
  MutableBytes extend(size_t size) {
    buffer_.resize(std::max(buffer_.size(), used_ + size));
    return MutableBytes(buffer_).subspan(std::exchange(used_, used_ + size), size);
  }
  template <sphere::OnDisk... Parts>
  void append(const Parts&... parts) {
    (sphere::save(parts, extend(sizeof(parts))), ...);
  }
  void append_name(RbdTag tag, const Identity& identity, std::string name) {
    if (name.empty()) name = std::string(kOwnNamePrefix) + spell_identity(identity);
    append(tag, Le32{static_cast<uint32_t>(name.size())});
    sphere::copy_bytes(bytes_of_text(name), extend(name.size()));
  }
  Status send() { return sink_(Bytes(buffer_).first(std::exchange(used_, 0))); }

  const Reader read_;
  const ByteSink sink_;
  std::vector<std::byte> buffer_;
  size_t used_ = 0;
};

std::optional<Identity> identity_in_name(std::string_view name) {
  if (!name.starts_with(kOwnNamePrefix)) return std::nullopt;
  const std::optional<Identity> identity = parse_identity(name.substr(kOwnNamePrefix.size()));
  return identity != Identity{} ? identity : std::nullopt;
}

Status read_rbd_name(StreamInput& input, RbdTag tag, StreamHeader& header) {
  const uint32_t size = TRY(input.read<Le32>());
  if (size > kMaxRbdName) return input.damaged("a snapshot's name is too long");
  std::string name(size, '\0');
  TRY(input.read(mutable_bytes_of_text(name)));
  if (name.empty()) return {};
  const std::optional<Identity> own = identity_in_name(name);
  (tag == RbdTag::kFrom ? header.base : header.identity) = own.value_or(alias_of(name));
  if (tag == RbdTag::kFrom) {
    header.base_name = fmt::format("the snapshot \"{}\"", printable(name));
    if (!own) header.base_ceph_name = name;
  } else if (!own) {
    header.identity_is_alias = true;
    header.alias = alias_of(name);
    header.ceph_name = name;
    if (check_new_label(name)) header.label = name;
  }
  return {};
}

// Reads the header's records, and returns the tag of the first record after them.
Result<RbdTag> read_rbd_header(StreamInput& input, StreamHeader& header) {
  if (TRY(input.read<RbdVersion>()) != kRbdVersion) {
    return fail(Fault::kUnsupported, "the stream is not of version 1 of Ceph's diff format");
  }
  std::string seen;
  for (;;) {
    const auto tag = TRY(input.read<RbdTag>());
    if (tag != RbdTag::kFrom && tag != RbdTag::kTo && tag != RbdTag::kSize) {
      if (seen.find(raw(RbdTag::kSize)) != std::string::npos) return tag;
      return input.damaged("it does not give the image's size");
    }
    if (seen.find(raw(tag)) != std::string::npos) return input.damaged("a record comes twice");
    seen += raw(tag);
    if (tag == RbdTag::kSize) {
      header.size = TRY(input.read<Le64>());
    } else {
      TRY(read_rbd_name(input, tag, header));
    }
  }
}

Status read_rbd_data(StreamInput& input, RbdRange range, std::vector<std::byte>& buffer) {
  while (range.length != 0) {
    // Up to a block's boundary, so that the later pieces are whole blocks.
    buffer.resize(std::min<uint64_t>(range.length, kRbdPiece - range.offset % kBlockSize));
    TRY(input.read(buffer));
    TRY(input.write(range.offset, buffer));
    range = {range.offset + buffer.size(), range.length - buffer.size()};
  }
  return {};
}

}  // namespace

std::unique_ptr<StreamWriter> write_rbd_stream(const StreamHeader& header,
                                               StreamWriter::Reader read, ByteSink sink) {
  return std::make_unique<RbdWriter>(header, std::move(read), std::move(sink));
}

Status read_rbd_stream(StreamInput& input) {
  StreamHeader header{.format = StreamFormat::kRbd};
  RbdTag tag = TRY(read_rbd_header(input, header));
  TRY(input.start(header));
  for (std::vector<std::byte> buffer; tag != RbdTag::kEnd; tag = TRY(input.read<RbdTag>())) {
    if (tag != RbdTag::kData && tag != RbdTag::kZero) return input.damaged("a record is unknown");
    const auto range = TRY(input.read<RbdRange>());
    if (tag == RbdTag::kData) {
      TRY(read_rbd_data(input, range, buffer));
    } else if (range.offset < header.size) {
      // The stream of an image that has shrunk may zero a range past the new end. That part is
      // ignored.
      TRY(input.zero(range.offset, std::min<uint64_t>(range.length, header.size - range.offset)));
    }
  }
  return {};
}

}  // namespace logstor
