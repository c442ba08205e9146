// The two types of node in a forward map, the tree that translates block addresses to sectors. A
// MapNode is an interior node that points to 256 children. A MapLeaf holds the entries of 64
// blocks. Each node is stored as one object, and named by its PID (object id). Only these classes
// know how a node is laid out on the disk, and what it costs to store.
//
// An instance is a copy in memory, and changing it changes nothing in the store. Reading a node
// needs a ReadToken. Changing a stored node in place needs a MapWriteToken, because readers may be
// using it. Reads fail with kDamaged or kIo, and do not check that the contents make sense.
// Creating or changing a node also passes on the errors of the history (transaction), such as
// kNoSpace and kLogFull.
#pragma once

#include "core/base/tokens.h"
#include "core/blocks/map/map_format.h"

namespace logstor {

class MapNode {
 public:
  // A null PID reads as an empty node.
  static Result<MapNode> read(const ReadToken& token, Pid pid);
  // Reads one child of a stored node, which costs less than reading the node.
  static Result<Pid> read_child(const ReadToken& token, Pid pid, uint32_t slot) {
    return token.objects().read_reference(pid, slot);
  }
  // Whether an object of that shape can be a node of this type.
  static bool is_stored_as(const Shape& shape) { return shape == kShape; }

  Pid child(uint32_t slot) const { return children_[slot].pid(); }
  void set_child(uint32_t slot, Pid child) { children_[slot] = Reference(child); }
  bool empty() const { return sphere::is_zero(bytes_of(children_)); }
  bool operator==(const MapNode& other) const;

  // Stores this node as a new object, which no map leads to yet.
  Result<Pid> create(History& history) const { return history.create(kShape, children_); }
  // Changes one child of a stored node in place.
  static Status write_child(const MapWriteToken& token, History& history, Pid pid, uint32_t slot,
                            Pid child);

  // Upper bounds on the log for allocating a node, for filling it, and for write_child().
  static uint64_t allocation_log_cost(const LogCosts& costs) { return costs.allocate(kShape); }
  static uint64_t write_log_cost(const LogCosts& costs) {
    return costs.write(kShape.size, kFanout);
  }
  static uint64_t link_log_cost(const LogCosts& costs) {
    return costs.write(sizeof(Reference), 1, 1);
  }
  // The most space for objects that a node takes.
  static constexpr uint64_t space() { return sphere::footprint(kShape.size); }

 private:
  static constexpr Shape kShape = Shape::reference_array(kFanout);

  std::array<Reference, kFanout> children_{};
};

class MapLeaf {
 public:
  // A null PID reads as a leaf of holes.
  static Result<MapLeaf> read(const ReadToken& token, Pid pid);
  // Reads only the entries from `first_slot` on that fill `out`.
  static Status read_entries(const ReadToken& token, Pid pid, size_t first_slot,
                             std::span<MapEntry> out);
  // Whether an object of that shape can be a leaf.
  static bool is_stored_as(const Shape& shape) { return shape == kShape; }

  MapEntry entry(size_t slot) const { return entries_[slot]; }
  void set_entry(size_t slot, const MapEntry& entry) { entries_[slot] = entry; }
  // Whether all its entries are holes.
  bool empty() const { return std::ranges::none_of(entries_, &MapEntry::is_mapped); }
  bool operator==(const MapLeaf&) const = default;

  // Stores this leaf as a new object, which no map leads to yet.
  Result<Pid> create(History& history) const { return history.create(kShape, entries_); }
  // Stores this leaf in place of the leaf at `pid`, which holds `before`. The PID stays the same,
  // so every map that shares the leaf sees the change.
  Status overwrite(const MapWriteToken& token, History& history, Pid pid,
                   const MapLeaf& before) const;

  // Upper bounds on the log for allocating a leaf, and for filling or overwriting it.
  static uint64_t allocation_log_cost(const LogCosts& costs) { return costs.allocate(kShape); }
  static uint64_t write_log_cost(const LogCosts& costs) { return costs.write(kShape.size); }
  // The most space for objects that a leaf takes.
  static constexpr uint64_t space() { return sphere::footprint(kShape.size); }
  // No node of either type is stored in fewer bytes. That bounds how many nodes a store can hold,
  // and so lets a walk of a damaged map give up instead of running for ever.
  static constexpr uint32_t kMinSize = kLeafBlocks * sizeof(MapEntry);

 private:
  static constexpr Shape kShape = Shape::scalar(kMinSize);

  std::array<MapEntry, kLeafBlocks> entries_{};
};

}  // namespace logstor
