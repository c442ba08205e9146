// A status in the text format of Prometheus. Each sample has the store's config file as a label.
#pragma once

#include "cli/requests/commands.h"

namespace logstor::cli {

std::string prometheus_text(const Json& status);

}  // namespace logstor::cli
