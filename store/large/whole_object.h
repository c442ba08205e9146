// Reads, writes and creates objects as a program sees them. ObjectReader and History handle only
// single stored pieces of up to a page. These functions also handle a large object, which is stored
// as many such pieces. They follow forwards too: the references that schema evolution leaves in
// place of the objects that it moves.
//
// Thread-safe, and the caller needs no lock, but a History belongs to one thread at a time. The
// caller must keep the object reachable, and keep readers and writers of the same bytes apart.
//
// Calls fail with kInvalid if the range is outside the object or the type does not match, or if the
// PID (object id) names one of the store's internal objects. They fail with kNotFound for a large
// object whose allocation was aborted. They pass on the errors of ObjectReader and History, such as
// kIo or kDamaged from reading a page, and kNoSpace or kLogFull from a change. A failed change may
// be half done, so the caller must then abort the history (transaction).
#pragma once

#include "store/object/history.h"

namespace sphere {

// The object to access. If `type` is set, the call fails unless the object is an instance of it.
struct Subject {
  Pid pid;
  const Type* type = nullptr;
};

// Returns the object's layout. Layout::type is always null in the result.
Result<Layout> layout_of(const ObjectReader& objects, Subject subject);
Status read_object(const ObjectReader& objects, Subject subject, uint64_t offset, MutableBytes out);
// Returns the reference at `offset`. Fails with kInvalid if the layout has no reference there.
Result<Pid> read_object_reference(const ObjectReader& objects, Subject subject, uint64_t offset);
// Returns the non-null references that `bytes` would hold if written at `offset` of the object.
Result<std::vector<Pid>> targets_in(const ObjectReader& objects, Subject subject, uint64_t offset,
                                    Bytes bytes);

// Allocates an object of any size. `contents` must be the whole object, or empty for all zeros; any
// other size aborts the process. Fails with kInvalid for a malformed layout, and with kTooLarge
// above 1 TiB.
Result<Pid> create_object(History& history, const Layout& layout, Bytes contents = {});
// Overwrites part of an object. It never grows the object, and may wait for the collector.
Status write_object(History& history, Subject subject, uint64_t offset, Bytes bytes);

// Upper bounds on the bytes of log, and of object space, needed to create a scalar (an object with
// no references) of this size.
uint64_t scalar_log_cost(const LogCosts& costs, uint64_t size);
uint64_t scalar_space(uint64_t size);

}  // namespace sphere
