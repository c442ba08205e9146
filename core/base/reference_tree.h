// A sparse array of references, kept as a radix tree of four levels. The interior of a forward map
// has the same nodes. It takes no locks. A new node is filled before it is linked, so a tree from
// which nothing is ever removed may be read while it changes.
#pragma once

#include <array>
#include <optional>

#include "core/base/context.h"

namespace logstor {

constexpr unsigned kTreeLevels = 4;
constexpr unsigned kFanoutBits = 8;
constexpr uint32_t kFanout = 1U << kFanoutBits;
constexpr uint64_t kTreeKeys = uint64_t{1} << (kTreeLevels * kFanoutBits);

using TreeNode = std::array<Reference, kFanout>;
constexpr Shape kTreeNodeShape = Shape::reference_array(kFanout);

// Level 0 is the root. Each slot of a node covers 2^slot_shift(level) keys.
constexpr unsigned slot_shift(unsigned level) { return (kTreeLevels - 1 - level) * kFanoutBits; }
constexpr uint32_t slot_at(unsigned level, uint64_t key) {
  return static_cast<uint32_t>(key >> slot_shift(level)) % kFanout;
}

// The nodes from the root to a key, and then its value. Null from where the tree ends.
using TreePath = std::array<Pid, kTreeLevels + 1>;
Result<TreePath> find_path(const ObjectReader& objects, Pid root, uint64_t key);

class ReferenceTree {
 public:
  struct Item {
    uint64_t key;
    Pid value;
  };

  // A null root is an empty tree that cannot be written.
  ReferenceTree(const ObjectReader& objects, Pid root) : objects_(&objects), root_(root) {}

  Result<Pid> find(uint64_t key) const { return TRY(find_path(*objects_, root_, key)).back(); }
  Result<std::optional<Item>> at_or_after(uint64_t key) const { return seek(root_, 0, key, true); }
  Result<std::optional<Item>> at_or_before(uint64_t key) const {
    return seek(root_, 0, key, false);
  }

  // A null value removes the key, and the nodes that it leaves empty.
  Status put(History& history, uint64_t key, Pid value) const;

  static uint64_t put_log_cost(const LogCosts& costs);
  static constexpr uint64_t kPutSpace = (kTreeLevels - 1) * sphere::footprint(sizeof(TreeNode));

 private:
  Result<std::optional<Item>> seek(Pid node, unsigned level, uint64_t key, bool upwards) const;

  const ObjectReader* objects_;
  Pid root_;
};

}  // namespace logstor
