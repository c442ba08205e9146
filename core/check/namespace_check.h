// Checks the namespaces: that folders and nodes agree and form trees, that contents can be read,
// and that every count is right.
#pragma once

#include "core/check/sector_check.h"

namespace logstor {

// False if it could not walk every file's map. Fails only if the user stops it.
Result<bool> check_namespaces(Context& context, Pid root, SectorCheck& sectors,
                              CheckReport& report);

}  // namespace logstor
