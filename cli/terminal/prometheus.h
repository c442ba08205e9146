// Formats the JSON result of the `status` command in Prometheus's text exposition format. Each
// sample has the path of the store's config file as its `store` label. The function keeps no state
// and needs no lock. It leaves out a metric whose value is unknown, and throws a JSON exception if
// a required key is missing.
#pragma once

#include "cli/requests/commands.h"

namespace logstor::cli {

std::string prometheus_text(const Json& status);

}  // namespace logstor::cli
