// The handlers of "diff", "send" and "receive": the commands that read or write a byte stream as
// well as returning a JSON result. run_command() calls them; commands.h describes the requests.
//
// Thread-safe, and no lock is needed. They fail with kInvalid if the call lacks its stream, or
// names a bad format or label. They fail with kNotFound for an unknown snapshot or image. Other
// errors come from the stream, the progress callback and the Engine; core/backup/send.h and
// receive.h list them. A malformed request throws (see request.h).
#pragma once

#include "cli/requests/request.h"

namespace logstor {

// Writes the changed ranges to the output stream, because there can be more than fit in a result.
// Either side may be a snapshot or a writable image. A writable image is flushed first.
Result<Json> diff_images(const Call& call);
Result<Json> send_snapshot(const Call& call);
Result<Json> receive_snapshot(const Call& call);

}  // namespace logstor
