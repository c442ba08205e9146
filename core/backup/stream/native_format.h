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
// A reader refuses a flag that it does not know, but ignores such a trait.
enum NativeTrait : uint8_t { kWasOfClone = 1, kWasSavedByRollback = 2 };

// Every future version must keep this structure's size and the offsets of `magic`, `version` and
// `checksum`, so that an old reader can tell a newer stream from a damaged one.
struct NativeHeader {
  sphere::Magic magic;
  Le32 version;
  Le32 flags;         // NativeFlag bits.
  Le64 size;          // The size of the image in bytes.
  Le64 created;       // When the snapshot was taken, as stored_time() encodes it.
  Le64 data_bytes;    // The bytes of data in all frames, before compression.
  Identity identity;  // The snapshot's identity, which is the same in every store.
  Identity base;      // The base snapshot's identity. Zero without kHasBase.
  Le32 base_number;   // The base's snapshot number in the sender's store, for messages.
  Le8 label_size;
  Le8 traits;      // NativeTrait bits.
  Identity alias;  // This and the next hold the snapshot's name in Ceph: see ceph_name.h.
  Le8 ceph_name_size;
  std::array<std::byte, 29> reserved;
  std::array<char, kMaxLabelSize> label;
  Le32 checksum;  // CRC32C of the fields above.
};
static_assert(sizeof(NativeHeader) == 256);

// The header of a frame. The body that follows is one zstd frame, which decompresses to `data_size`
// bytes of data and then `ranges` NativeRanges.
struct NativeFrame {
  Le32 ranges;
  Le32 data_size;
  Le32 body_size;
  Le64 body_hash;  // XXH3 of the compressed body.
  Le32 checksum;   // CRC32C of the fields above, continued from the previous frame's or header's.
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
