// Writes and reads Ceph's "rbd diff v1" stream, the format of `rbd export-diff`. The format
// identifies snapshots by name and has no checksums, so damage to the data goes undetected.
// Everything runs on the calling thread and takes no lock.
#pragma once

#include "core/backup/stream/stream_input.h"

namespace logstor {

constexpr sphere::Magic kRbdMagic{'r', 'b', 'd', ' ', 'd', 'i', 'f', 'f'};

// Returns a writer that calls each snapshot by its name in Ceph if the header has one, and
// otherwise "logstorfs-IDENTITY". The writer passes on the failures of `read` and `sink`.
std::unique_ptr<StreamWriter> write_rbd_stream(const StreamHeader& header,
                                               StreamWriter::Reader read, ByteSink sink);
// Reads a stream whose magic number has already been consumed, and passes its contents to the
// target of `input`. Fails with kInvalid if the stream is malformed or truncated, and with
// kUnsupported if it is not of version 1. Errors from the source, the target and the progress
// callback of `input` are passed on.
Status read_rbd_stream(StreamInput& input);

}  // namespace logstor
