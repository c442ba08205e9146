// The results of commands, as text for a person.
#pragma once

#include "cli/requests/commands.h"

namespace logstor::cli {

std::string namespace_text(const Json& space);
std::string collection_text(const Json& report);
std::string compaction_text(const Json& report);
std::string removal_text(const Json& report);
std::string scrub_text(const Json& report);
// What to do about the damage that a scrub has found.
std::string scrub_advice(const Json& report);
std::string status_text(const Json& status);
std::string snapshot_table(const Json& list);
std::string snapshot_tree(const Json& list);
std::string pruning_text(const Json& report);
std::string clone_table(const Json& list);
std::string stream_text(const Json& stream);

}  // namespace logstor::cli
