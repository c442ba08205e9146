// Writes the namespaces' uncommitted Edits to the store's inodes and B-trees, within a history
// (transaction).
//
// It takes no lock. In a running store, the caller holds both the commit lock and, exclusively, the
// namespaces' state lock. A call fails with the error of reading or changing an object, such as
// kDamaged, kIo, kNoSpace or kLogFull. Part of the edits may then be written, so the history must
// not be committed.
#pragma once

#include "core/namespaces/edit/edits.h"

namespace logstor {

// Writes all of `edits`. `root` is the root of the B-tree of namespaces, and the result is its new
// root. Each large file's pending blocks must already be in the map of its FileBody.
Result<Pid> write_edits(History& history, Pid root, const Edits& edits);

// Overwrites the object `pid` with `record`, or creates an object of `shape` if `pid` is null.
// Returns the object's PID (its persistent identifier).
Result<Pid> write_record(History& history, Shape shape, Pid pid, Bytes record);

}  // namespace logstor
