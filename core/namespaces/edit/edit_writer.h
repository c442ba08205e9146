// Moves edits into the store. The caller holds `mutator` and keeps readers of namespaces out.
#pragma once

#include "core/namespaces/edit/edits.h"

namespace logstor {

// `root` is that of the B-tree of namespaces; this returns its new one. Each file's pending blocks
// must be in its body's map already.
Result<Pid> write_edits(History& history, Pid root, const Edits& edits);

// Rewrites a record, or makes it if `pid` is null.
Result<Pid> write_record(History& history, Shape shape, Pid pid, Bytes record);

}  // namespace logstor
