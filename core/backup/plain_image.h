// Restores streams into a plain, sparse file. An extended attribute says which snapshot the file
// holds, and with its time shows whether anyone has changed it since.
#pragma once

#include "core/backup/stream/stream.h"

namespace logstor {

// A full stream makes the file, which appears only once it is whole. An incremental one is verified
// and kept beside the file first. If applying it is then cut short, receiving it again finishes.
Result<StreamSummary> receive_into_file(const std::string& path, const ByteSource& source,
                                        const Progress& progress = {});

}  // namespace logstor
