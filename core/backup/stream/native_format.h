// The layout of logstorfs's own backup stream: a NativeHeader, any number of frames, and a frame
// with no ranges that marks the end. Each frame is a NativeFrame followed by its compressed body.
// docs/format.md describes the format. This header has only plain structures; native_stream.h reads
// and writes them.
#pragma once

#include "core/images/tree/version.h"

namespace logstor {

constexpr sphere::Magic kNativeMagic{'L', 'O', 'G', 'S', 'T', 'R', 'M', '\n'};
constexpr uint32_t kNativeVersion = 1;

enum NativeFlag : uint32_t { kHasBase = 1, kWasFrozen = 2 };

// Every future version must keep this structure's size and the offsets of `magic`, `version` and
// `checksum`, so that an old reader can tell a newer stream from a damaged one.
struct NativeHeader {
  sphere::Magic magic;
  Le32 version;
  Le32 flags;
  Le64 size;
  Le64 created;
  Le64 data_bytes;
  Identity identity;
  Identity base;
  Le32 base_number;  // In the sender's store.
  Le8 label_size;
  std::array<std::byte, 47> reserved;
  std::array<char, kMaxLabelSize> label;
  Le32 checksum;  // CRC32C of all before it.
};
static_assert(sizeof(NativeHeader) == 256);

// The header of a frame. The body that follows is one zstd frame, which decompresses to `data_size`
// bytes of data and then `ranges` NativeRanges.
struct NativeFrame {
  Le32 ranges;
  Le32 data_size;
  Le32 body_size;
  Le64 body_hash;  // XXH3.
  Le32 checksum;   // CRC32C of all before it, continued from the checksum before this frame.
};
static_assert(sizeof(NativeFrame) == 24);

// A byte range of the image. Unless it is a hole, it takes the next `length` bytes of the frame's
// data.
struct NativeRange {
  Le64 offset;
  Le64 length;
  Le8 is_hole;
};
static_assert(sizeof(NativeRange) == 17);

constexpr size_t kMaxFrameData = kMiB;
constexpr size_t kMaxFrameRanges = 4096;
constexpr size_t kMaxPlainBody = kMaxFrameData + kMaxFrameRanges * sizeof(NativeRange);

}  // namespace logstor
