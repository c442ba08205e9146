// The kinds and regimes that the program defined in its options. A kind says which words of an
// object are references. A regime is a class of partitions (blocks of objects) with its own rules
// for placement and compaction. This class finds the references in an object of any kind, built-in
// or not, and chooses the regime of a new object. Immutable once constructed, so thread-safe
// without a lock.
#pragma once

#include "store/config/options.h"
#include "store/object/object_format.h"

namespace sphere {

class Journal;

class ExtensionSet {
 public:
  // Validates the definitions in `options`, which the constructor does not. Fails with kInvalid if
  // one is incomplete, has a bad name, or has a number that is out of range or used twice.
  static Status check(const StoreOptions& options);
  explicit ExtensionSet(const StoreOptions& options)
      : kinds_(options.kinds), regimes_(options.regimes) {}

  // Compares the defined kinds with the names recorded in the store, and records new ones in a
  // history (transaction) of its own. Fails with kUnsupported if the store has a kind that is not
  // defined here under the same name. Passes on the errors of the page cache and the log.
  Status agree_with_store(Journal& journal) const;

  // Validates a new object's layout. Fails with kTooLarge above 1 TiB, and with kInvalid if the
  // layout is malformed.
  Status check(const Layout& layout) const;
  // Returns the first defined regime that takes the layout, or else Regime::kSmallObjects.
  Regime regime_for(const Layout& layout) const;
  // Returns the program's definition of a regime, or null if the default rules apply.
  const RegimeDefinition* find(Regime regime) const;

  // Returns which words are references in the `size` bytes at `offset` of an object. The mask is
  // relative to `offset`. The layout must have passed check(). `offset` must be a multiple of 8,
  // and `size` at most kMaxObjectSize.
  ReferenceMask references_in(const Layout& layout, uint64_t offset, size_t size) const;
  // Returns which words are references in the stored object that has index `index` in its
  // partition. Some kinds keep their mask in the object, or in its type's descriptor. For those it
  // calls `read_mask(i, offset)`, which must return the mask stored at `offset` of object `i` in
  // the same partition. Fails with kDamaged if the kind is unknown or the mask runs past the
  // object, and passes on the errors of `read_mask`.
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
