// The types that the two backup stream formats (native and Ceph's rbd diff) share. A stream holds
// one snapshot, either in full or as its changes from a base snapshot. A sender passes ranges to a
// StreamWriter. A receiver calls read_stream() with a StreamTarget. One thread at a time may use
// each object, and nothing here takes a lock.
#pragma once

#include <memory>

#include "core/images/tree/version.h"

namespace logstor {

// Reads up to the buffer's size and returns the count, which is zero only at the end of the input.
using ByteSource = std::function<Result<size_t>(MutableBytes)>;
// Writes all of the bytes, or fails.
using ByteSink = std::function<Status(Bytes)>;

enum class StreamFormat { kNative, kRbd };

struct StreamHeader {
  StreamFormat format = StreamFormat::kNative;  // Set by the readers, and ignored by the writers.
  uint64_t size = 0;                            // The image's size in bytes.
  std::optional<Identity> identity{};  // The snapshot's identity. An rbd stream may lack it.
  std::optional<Identity> base{};      // The base's identity. Unset in a full stream.
  std::string base_name{};             // Describes the base in error messages.
  std::string label{};
  std::optional<Time> created{};
  bool is_frozen = false;          // The filesystems on the image were frozen for the snapshot.
  bool identity_is_alias = false;  // `identity` is only the hash of a Ceph snapshot's name.
  uint64_t data_bytes = 0;         // The data in the stream, uncompressed. Zero if unknown.
  bool is_of_clone = false;
  bool is_saved_by_rollback = false;
  // For a snapshot that came from Ceph: the hash of its name there, and the name if it is known.
  Identity alias{};
  std::string ceph_name{};
  std::string base_ceph_name{};  // Only an rbd stream has this.
};

struct Range {
  uint64_t offset;
  uint64_t length;
  bool is_hole;

  uint64_t end() const { return offset + length; }
  bool operator==(const Range&) const = default;
};

// Encodes a stream. Its methods pass on the errors of reading the image and of writing to the sink.
// After a failure the stream is incomplete.
class StreamWriter {
 public:
  // Reads the image. Several threads may call it at once.
  using Reader = std::function<Status(uint64_t offset, MutableBytes out)>;

  virtual ~StreamWriter() = default;

  // Adds a range of the image, whose data the writer fetches through its Reader. Ranges must come
  // in ascending order and must not be empty.
  virtual Status add(Range range) = 0;
  // Writes whatever is buffered, and the end marker.
  virtual Status finish() = 0;
};

// Receives the contents of a stream as it is decoded: start() once, then write() and zero() for the
// ranges. Every range lies within the image. A later part of the stream may still prove to be
// damaged, so the data is not final until read_stream() succeeds.
class StreamTarget {
 public:
  virtual ~StreamTarget() = default;

  virtual Status start(const StreamHeader& header) = 0;
  virtual Status write(uint64_t offset, Bytes data) = 0;
  virtual Status zero(uint64_t offset, uint64_t length) = 0;
};

// Discards the contents, for a caller that only verifies a stream.
class NoTarget final : public StreamTarget {
 public:
  Status start(const StreamHeader& /*header*/) override { return {}; }
  Status write(uint64_t /*offset*/, Bytes /*data*/) override { return {}; }
  Status zero(uint64_t /*offset*/, uint64_t /*length*/) override { return {}; }
};

struct StreamSummary {
  StreamHeader header;
  uint64_t data_bytes;    // The image data that was decoded, not counting holes.
  uint64_t stream_bytes;  // The length of the encoded stream.
};

// Detects the stream's format and decodes it to its end into `target`, in bounded memory. Fails
// with kInvalid if the stream is damaged, truncated or followed by more bytes, and with
// kUnsupported if its version or flags are unknown. An rbd stream has no checksums, so damage to
// its data goes undetected. Passes on the failures of `source`, `target` and `progress`.
Result<StreamSummary> read_stream(const ByteSource& source, StreamTarget& target,
                                  const Progress& progress = {});

}  // namespace logstor
