// Prints a store's root block (its superblock), log records and partitions (blocks of objects) as
// lines of text, for a bug report. The output contains no object contents and no user data. These
// functions never write to the store, and take no partition locks, so nothing should change it
// meanwhile. Damage and read errors are printed as "error" lines, so a dump fails only if `print`
// does.
#pragma once

#include "store/object/heap.h"
#include "store/segment/store_files.h"

namespace sphere {

// Receives one line of output. Returning a failure ends the dump.
using PrintLine = std::function<Status(const std::string&)>;

Status dump_root(const StoreFiles& files, const PrintLine& print);
// Prints each log record that recovery would read: none, if the store was closed cleanly.
Status dump_log(const StoreFiles& files, const PrintLine& print);
// Prints each partition's table entry and, if it holds objects, each object's kind, place, size and
// reference count.
Status dump_heap(const Heap& heap, const PrintLine& print);

}  // namespace sphere
