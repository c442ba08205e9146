// A stream describes a snapshot, whole or as its changes from a base. This is what both formats
// have in common. None of it is thread-safe.
#pragma once

#include <memory>

#include "core/images/tree/version.h"

namespace logstor {

// Returns how many bytes it read, which is zero only at the end.
using ByteSource = std::function<Result<size_t>(MutableBytes)>;
using ByteSink = std::function<Status(Bytes)>;

enum class StreamFormat { kNative, kRbd };

struct StreamHeader {
  uint64_t size = 0;                   // Of the image.
  std::optional<Identity> identity{};  // An rbd stream need not name its snapshot.
  std::optional<Identity> base{};      // Unset in a full stream.
  std::string base_name{};             // For a message.
  std::string label{};
  std::optional<Time> created{};
  bool is_frozen = false;
  bool is_named_by_hand = false;  // Then `identity` is only an alias.
  uint64_t data_bytes = 0;        // Zero if it is unknown.
};

struct Range {
  uint64_t offset;
  uint64_t length;
  bool is_hole;

  uint64_t end() const { return offset + length; }
  bool operator==(const Range&) const = default;
};

class StreamWriter {
 public:
  // Reads the image. Several threads may call it at once.
  using Reader = std::function<Status(uint64_t offset, MutableBytes out)>;

  virtual ~StreamWriter() = default;

  // Ranges come in order, and are not empty.
  virtual Status add(Range range) = 0;
  virtual Status finish() = 0;
};

// Hears a stream. Every range lies within the image, but the stream may still prove to be bad.
class StreamTarget {
 public:
  virtual ~StreamTarget() = default;

  virtual Status start(const StreamHeader& header) = 0;
  virtual Status write(uint64_t offset, Bytes data) = 0;
  virtual Status zero(uint64_t offset, uint64_t length) = 0;
};

class NoTarget final : public StreamTarget {
 public:
  Status start(const StreamHeader& /*header*/) override { return {}; }
  Status write(uint64_t /*offset*/, Bytes /*data*/) override { return {}; }
  Status zero(uint64_t /*offset*/, uint64_t /*length*/) override { return {}; }
};

struct StreamSummary {
  StreamFormat format;
  StreamHeader header;
  uint64_t data_bytes;
  uint64_t stream_bytes;
};

// Reads either format to its end, in bounded memory. A bad stream fails with kInvalid.
Result<StreamSummary> read_stream(const ByteSource& source, StreamTarget& target,
                                  const Progress& progress = {});

}  // namespace logstor
