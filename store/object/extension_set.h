// The kinds and regimes of an open store, and so where any object keeps its references. It never
// changes, and is thread-safe.
#pragma once

#include "store/config/options.h"
#include "store/object/object_format.h"

namespace sphere {

class Journal;

class ExtensionSet {
 public:
  static Status check(const StoreOptions& options);
  explicit ExtensionSet(const StoreOptions& options)
      : kinds_(options.kinds), regimes_(options.regimes) {}

  // Fails if the store has a kind that is not defined here, and records those that are new to it.
  Status agree_with_store(Journal& journal) const;

  Status check(const Layout& layout) const;
  Regime regime_for(const Layout& layout) const;
  // Null where the usual rules hold.
  const RegimeDefinition* find(Regime regime) const;

  // Of the part of an object that has `size` bytes and starts at `offset`.
  ReferenceMask references_in(const Layout& layout, uint64_t offset, size_t size) const;
  // Of a stored object. `read_mask(index, offset)` reads one from an object in its partition.
  template <class ReadMask>
  Result<ReferenceMask> references_in(uint32_t index, const Shape& shape,
                                      const ReadMask& read_mask) const {
    if (shape.kind != Kind::kInstance && shape.kind != kMixed) return implied_references(shape);
    const ReferenceMask mask =
        TRY(shape.kind == kMixed ? read_mask(index, 0)
                                 : read_mask(shape.info, offsetof(TypeDescriptor, references)));
    if (mask.next(shape.size) == ReferenceMask::kEnd) return mask;
    return fail(Fault::kDamaged, "an object is said to have references past its end");
  }

 private:
  const KindDefinition* find(Kind kind) const;
  Result<ReferenceMask> implied_references(const Shape& shape) const;

  const std::vector<KindDefinition> kinds_;
  const std::vector<RegimeDefinition> regimes_;
};

}  // namespace sphere
