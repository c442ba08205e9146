// Writes and reads Ceph's "rbd diff v1". It names snapshots by text, and has no checksums.
#pragma once

#include "core/backup/stream/stream_input.h"

namespace logstor {

constexpr sphere::Magic kRbdMagic{'r', 'b', 'd', ' ', 'd', 'i', 'f', 'f'};

std::unique_ptr<StreamWriter> write_rbd_stream(const StreamHeader& header,
                                               StreamWriter::Reader read, ByteSink sink);
// From after the magic.
Status read_rbd_stream(StreamInput& input);

}  // namespace logstor
