// Prints a store's log or metadata as lines of text, for a bug report. The output contains no user
// data, file names or snapshot labels.
//
// Each function opens the store read-only by itself, so the store must not be mounted and the
// caller needs no lock. They fail if the store's files cannot be opened (with kBusy if the store is
// in use), or if `print` fails. Once `print` has failed, it must fail on every later call too.
#pragma once

#include "core/base/vocabulary.h"
#include "store/check/dump.h"

namespace logstor {

using sphere::PrintLine;

// Prints the root block and the log's records, without replaying them. A log that cannot be read is
// printed as an "error" line, and does not make the call fail.
Status dump_log(sphere::Host& host, sphere::StoreOptions store, const PrintLine& print);
// Replays the log in memory, and prints the root block, the objects, the snapshot tree with its
// maps, the zones and the namespaces. A structure that cannot be read is printed as an "error"
// line, and does not make the call fail.
Status dump_structures(sphere::Host& host, sphere::StoreOptions store, const PrintLine& print);

}  // namespace logstor
