// The first step of a repair: it decides how much of the log to replay, and marks the store.
#pragma once

#include "store/journal/recovery.h"
#include "store/repair/repair.h"
#include "store/segment/store_files.h"

namespace sphere {

// With `distrust_log`, a log that looks whole is known to lack its end.
Status analyse_for_repair(StoreFiles& files, Recovery& recovery, Repair& repair, bool distrust_log);

}  // namespace sphere
