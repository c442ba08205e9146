// The commands that read or write a stream besides their result.
#pragma once

#include "cli/requests/request.h"

namespace logstor {

// It writes the ranges to the stream, as there can be more than a result may hold.
Result<Json> diff_images(const Call& call);
Result<Json> send_snapshot(const Call& call);
Result<Json> receive_snapshot(const Call& call);

}  // namespace logstor
