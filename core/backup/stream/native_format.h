// The native stream: a header, frames, and an empty frame. docs/format.md describes it.
#pragma once

#include "core/images/tree/version.h"

namespace logstor {

constexpr sphere::Magic kNativeMagic{'L', 'O', 'G', 'S', 'T', 'R', 'M', '\n'};
constexpr uint32_t kNativeVersion = 1;

enum NativeFlag : uint32_t { kHasBase = 1, kWasFrozen = 2 };

// Every version keeps its size, and the places of its magic, version and checksum.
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

// Its body is one zstd frame of the data and then the ranges.
struct NativeFrame {
  Le32 ranges;
  Le32 data_size;
  Le32 body_size;
  Le64 body_hash;  // XXH3.
  Le32 checksum;   // CRC32C of all before it, continued from the checksum before this frame.
};
static_assert(sizeof(NativeFrame) == 24);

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
