// The object kinds and regimes (classes of partitions) that the program defined in its options.
// Together with the built-in kinds, they tell which words of any object are references, and in
// which regime a new object belongs. Immutable once constructed, so thread-safe without a lock.
#pragma once

#include "store/config/options.h"
#include "store/object/object_format.h"

namespace sphere {

class Journal;

class ExtensionSet {
 public:
  // Validates the definitions in `options`. Fails with kInvalid.
  static Status check(const StoreOptions& options);
  explicit ExtensionSet(const StoreOptions& options)
      : kinds_(options.kinds), regimes_(options.regimes) {}

  // Compares the defined kinds with the names recorded in the store, and records new ones in a
  // history (transaction) of its own. Fails with kUnsupported if the store has a kind that is not
  // defined here under the same name.
  Status agree_with_store(Journal& journal) const;

  // Validates a new object's layout. Fails with kTooLarge above 1 TiB, and otherwise with kInvalid.
  Status check(const Layout& layout) const;
  // Returns the first defined regime that takes the layout, or else Regime::kSmallObjects.
  Regime regime_for(const Layout& layout) const;
  // Returns the program's definition of a regime, or null if the default rules apply.
  const RegimeDefinition* find(Regime regime) const;

  // Returns which words are references in the `size` bytes at `offset` of an object. The mask is
  // relative to `offset`. The layout must be valid.
  ReferenceMask references_in(const Layout& layout, uint64_t offset, size_t size) const;
  // Returns which words are references in the stored object with indirectory index `index`. Some
  // kinds store their mask, so `read_mask(index, offset)` must read a mask from the given object of
  // the same partition. Fails with kDamaged if the kind is unknown or the mask runs past the
  // object.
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
