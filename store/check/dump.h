// A store's log and structures as lines of text, for a bug report. No object's contents and no data
// are in it. It writes nothing, and says where damage keeps it from going on.
#pragma once

#include "store/object/heap.h"
#include "store/segment/store_files.h"

namespace sphere {

// A failure ends the dump.
using PrintLine = std::function<Status(const std::string&)>;

Status dump_root(const StoreFiles& files, const PrintLine& print);
// Each record that recovery would read.
Status dump_log(const StoreFiles& files, const PrintLine& print);
// Each partition, and the indirectory of each that holds objects.
Status dump_heap(const Heap& heap, const PrintLine& print);

}  // namespace sphere
