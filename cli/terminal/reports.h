// Formats the JSON result of each command as text for a person, for use without --json. Unprintable
// characters in names and paths are made harmless. The functions keep no state and need no lock.
// They throw a JSON exception if a required key is missing.
#pragma once

#include "cli/requests/commands.h"

namespace logstor::cli {

std::string namespace_text(const Json& space);    // For `objects import`. It has no line end.
std::string collection_text(const Json& report);  // For `gc`.
std::string compaction_text(const Json& report);
std::string removal_text(const Json& report);  // For `segment remove`.
std::string upgrade_text(const Json& report);
std::string scrub_text(const Json& report);
// Returns advice for the user on the damage that a scrub has found.
std::string scrub_advice(const Json& report);
std::string status_text(const Json& status);
std::string snapshot_table(const Json& list);
std::string snapshot_tree(const Json& list);
std::string pruning_text(const Json& report);
std::string clone_table(const Json& list);
std::string stream_text(const Json& stream);  // For `receive --verify`.

}  // namespace logstor::cli
