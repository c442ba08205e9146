// An in-memory copy of one partition (block of objects). The collector, evolution, checks and
// repair use it to trace, compact or inspect the objects. Changes affect only the copy until
// write() logs it. The `live` and `keep` vectors below have one flag for each entry of the
// indirectory, the partition's table of objects.
//
// An image belongs to one thread, and takes no locks.
#pragma once

#include <vector>

#include "store/object/heap.h"

namespace sphere {

class PartitionImage {
 public:
  // Copies the partition from the page cache. The caller must keep writers out meanwhile, for
  // example with the exclusive partition lock. Fails with kDamaged if the indirectory is malformed,
  // or if `id` is not a partition of objects. Passes on the page cache's kIo and kDamaged.
  static Result<PartitionImage> read(Heap& heap, PartitionId id);

  // The partition's entry in the partition table, as read. compact() updates the fill in this copy.
  const PartitionEntry& table_entry() const { return table_entry_; }
  const std::vector<IndirectoryEntry>& entries() const { return entries_; }
  Bytes space() const { return space_; }
  Bytes contents(uint32_t index) const {
    return Bytes(space_).subspan(entries_[index].offset, entries_[index].size);
  }
  // Calls `visit(offset, target)` for each reference in object `index` that names an object.
  template <class Visitor>
  void for_each_reference(uint32_t index, const Visitor& visit) const {
    if (!entries_[index].is_free()) for_each_target(*mask_of(index), contents(index), visit);
  }
  std::vector<Pid> references(uint32_t index) const;

  // Returns which objects are live: those that another partition or the store's root reference
  // refers to, and all that they reach inside this partition. Fails with kDamaged if it meets a
  // dangling reference.
  Result<std::vector<bool>> trace() const;
  // Adds to `live` the objects that only pins (handles in memory) keep alive, and all that they
  // reach in this partition. Returns whether there were any. It also tells `pins` which ones they
  // were: see Pins::rescue(). Fails with kDamaged for a dangling reference.
  Result<bool> trace_pins(Pins& pins, std::vector<bool>& live) const;
  uint64_t live_bytes(const std::vector<bool>& live) const;
  // Whether the partition has any dead object, or any gap in its object space.
  bool has_garbage(const std::vector<bool>& live) const;

  // Sets to null the object's references to objects in the same partition.
  void cut_local_references(uint32_t index);
  // Drops the objects not in `keep`, and packs the rest, in the order of
  // RegimeDefinition::goes_before if there is one. PIDs (object ids) do not change.
  void compact(const std::vector<bool>& keep);
  // Logs the image as freshly formatted pages of the block in `layout`. An abort does not undo
  // these pages. The caller must update the partition table. Passes on the errors of the page cache
  // and the log, such as kIo and kLogFull.
  Status write(VirtualLog& log, const PartitionLayout& layout) const;

 private:
  PartitionImage(const ExtensionSet& extensions, PartitionId id, const PartitionEntry& entry)
      : extensions_(&extensions), id_(id), table_entry_(entry) {}

  Status check_entries() const;
  Result<ReferenceMask> mask_of(uint32_t index) const;
  Status trace_from(std::vector<uint32_t> pending, std::vector<bool>& live) const;

  const ExtensionSet* extensions_;
  PartitionId id_;
  PartitionEntry table_entry_;
  std::vector<IndirectoryEntry> entries_;
  std::vector<std::byte> space_;
};

}  // namespace sphere
