// Restores backup streams into an ordinary sparse file on the host, without a store. An extended
// attribute records which snapshot the file holds, with the file's size and modification time, so
// that a later change to the file is detected. Everything runs on the calling thread, and the
// caller needs no lock.
#pragma once

#include "core/backup/stream/stream.h"

namespace logstor {

// Reads one stream from `source` and applies it to the file at `path`. A full stream creates the
// file, which appears only once it is complete. An incremental stream is first verified and copied
// to a temporary file beside `path`, and then applied in place. If applying it is interrupted,
// receiving the same stream again completes the file. A file that already holds the stream's
// snapshot is left unchanged, and the call succeeds.
//
// Holds an exclusive flock() on an existing file, and fails with kBusy if another process has
// locked it. Fails with kExists if a full stream would overwrite a file, and with kNotFound if the
// file does not hold the stream's base snapshot. Fails with kInvalid if the file is not a regular
// file, was changed since it was received, or has another stream half applied. A damaged stream
// also fails with kInvalid, and one of an unknown version with kUnsupported. Errors from `source`,
// `progress` and system calls are passed on, but `progress` cannot cancel the step that applies the
// copy. An existing file is left half changed only by a failure while the verified copy is being
// applied.
Result<StreamSummary> receive_into_file(const std::string& path, const ByteSource& source,
                                        const Progress& progress = {});

}  // namespace logstor
