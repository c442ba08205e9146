// Writes and reads the native stream.
#pragma once

#include "core/backup/stream/native_format.h"
#include "core/backup/stream/stream_input.h"
#include "store/base/checksum.h"

namespace logstor {

// It reads and compresses on up to four threads. The header must have an identity and a time.
Result<std::unique_ptr<StreamWriter>> write_native_stream(const StreamHeader& header,
                                                          VersionId base_number,
                                                          StreamWriter::Reader read, ByteSink sink);
// From after the magic.
Status read_native_stream(StreamInput& input);

// Of a NativeHeader or a NativeFrame.
template <class Part>
uint32_t checksum_of(const Part& part, uint32_t previous = 0) {
  return sphere::crc32c(bytes_of(part).first(offsetof(Part, checksum)), previous);
}

}  // namespace logstor
