// Formats the JSON result of the `status` command in Prometheus's text exposition format. Each
// sample has the path of the store's config file as its `store` label. The functions keep no state
// and need no lock. prometheus_text() leaves out a metric whose value is unknown, and throws a JSON
// exception if a required key is missing.
#pragma once

#include "cli/requests/commands.h"

namespace logstor::cli {

std::string prometheus_text(const Json& status);
// Returns the metrics of a store that gave no status: it is in no state, has one warning, and is
// not mounted. `store` is the label's value.
std::string prometheus_text_of_outage(const std::string& store);

}  // namespace logstor::cli
