// A store as lines of text, for a bug report. It has no data, and no names or labels.
#pragma once

#include "core/base/vocabulary.h"
#include "store/check/dump.h"

namespace logstor {

using sphere::PrintLine;

// These write nothing. Once `print` has failed, it must go on failing.
Status dump_log(sphere::Host& host, sphere::StoreOptions store, const PrintLine& print);
// As they are once the log has been replayed, in memory.
Status dump_structures(sphere::Host& host, sphere::StoreOptions store, const PrintLine& print);

}  // namespace logstor
