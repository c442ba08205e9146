// The first step of a repair. It decides how much of the log can be replayed, and marks the root
// block so that only a repair can open the store until this one finishes. Single-threaded: it runs
// before the store is assembled.
#pragma once

#include "store/journal/recovery.h"
#include "store/repair/repair.h"
#include "store/segment/store_files.h"

namespace sphere {

// Prepares `recovery` to replay the whole log, or only the usable part of a damaged one, in which
// case it sets `repair.lost_log`. Pass `distrust_log` if the log looks whole but is known to lack
// its end, because a page newer than the log was found.
//
// Fails if the log is unreadable or has lost records (kDamaged) and `repair.may_lose` is false, or
// if the root block cannot be written.
Status analyse_for_repair(StoreFiles& files, Recovery& recovery, Repair& repair, bool distrust_log);

}  // namespace sphere
