// Objects as a program sees them: of any size, and wherever evolution has put their contents.
// Thread-safe, under the rules of ObjectReader and History.
#pragma once

#include "store/object/history.h"

namespace sphere {

// An object, and the type that it has to have, if any.
struct Subject {
  Pid pid;
  const Type* type = nullptr;
};

// It has no `type`.
Result<Layout> layout_of(const ObjectReader& objects, Subject subject);
Status read_object(const ObjectReader& objects, Subject subject, uint64_t offset, MutableBytes out);
// Fails unless there is a reference at that offset.
Result<Pid> read_object_reference(const ObjectReader& objects, Subject subject, uint64_t offset);
// The non-null references that `bytes` would hold if they were at `offset` of the object.
Result<std::vector<Pid>> targets_in(const ObjectReader& objects, Subject subject, uint64_t offset,
                                    Bytes bytes);

// `contents` are all of the object, or empty for zeros.
Result<Pid> create_object(History& history, const Layout& layout, Bytes contents = {});
Status write_object(History& history, Subject subject, uint64_t offset, Bytes bytes);

// Upper bounds on what creating a scalar takes.
uint64_t scalar_log_cost(const LogCosts& costs, uint64_t size);
uint64_t scalar_space(uint64_t size);

}  // namespace sphere
