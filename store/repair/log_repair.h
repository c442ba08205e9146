// The first step of a repair. It decides how much of the log can be replayed, and marks the root
// block so that only a repair can open the store until a repair has finished. Single-threaded: it
// runs before the Store object exists.
#pragma once

#include "store/journal/recovery.h"
#include "store/repair/repair.h"
#include "store/segment/store_files.h"

namespace sphere {

// Prepares `recovery` to replay the whole log, or only the usable part of a damaged one. Sets
// `repair.lost_log` if the end of the log is lost. Pass `distrust_log` if the log looks whole but
// is known to lack its end, because a page newer than the log was found.
//
// If the log has lost records or cannot be read, the result depends on `repair.may_lose`. (A
// cleanly closed store needs no log, so a missing one is then only reported to `on_note`.) If that
// is set, the loss is reported to `repair.on_lost_log` and the call succeeds. If not, the call
// fails with kDamaged or the read error, and has written nothing. An error in writing the root
// block (the superblock) is always passed on.
Status analyse_for_repair(StoreFiles& files, Recovery& recovery, Repair& repair, bool distrust_log);

}  // namespace sphere
