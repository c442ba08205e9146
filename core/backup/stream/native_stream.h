// Writes and reads logstorfs's own backup stream, which is compressed and checksummed (see
// native_format.h). One thread at a time may use a writer or a reader. No lock is taken or needed.
#pragma once

#include "core/backup/stream/native_format.h"
#include "core/backup/stream/stream_input.h"
#include "store/base/checksum.h"

namespace logstor {

constexpr unsigned kMostFramesAhead = 8;

// Writes the stream's header to `sink`, and returns a writer for the ranges. The writer calls
// `read` and compresses on up to four background threads, or on the caller's if it can have none.
// It calls `sink` only on the caller's thread. Each frame in progress takes under 3 MiB. A writer
// can always have one, and all writers of the process share kMostFramesAhead more.
//
// Errors from `read` and `sink` are passed on, possibly by a later add() or by finish().
// `header` must have `identity` and `created` set. `base_number` is the base's snapshot number,
// which the receiver uses only in messages.
Result<std::unique_ptr<StreamWriter>> write_native_stream(const StreamHeader& header,
                                                          VersionId base_number,
                                                          StreamWriter::Reader read, ByteSink sink);
// Reads a stream whose magic number has already been consumed, and passes its contents to the
// target of `input`. Fails with kInvalid if the stream is damaged or truncated, and with
// kUnsupported if its version or flags are unknown. Errors from the source, the target and the
// progress callback of `input` are passed on.
Status read_native_stream(StreamInput& input);

// Returns the CRC32C of the fields before `checksum` in a NativeHeader or NativeFrame, continued
// from `previous`.
template <class Part>
uint32_t checksum_of(const Part& part, uint32_t previous = 0) {
  return sphere::crc32c(bytes_of(part).first(offsetof(Part, checksum)), previous);
}

}  // namespace logstor
