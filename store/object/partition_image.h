// A partition of objects, copied into memory to be traced, compacted or checked.
#pragma once

#include <vector>

#include "store/object/heap.h"

namespace sphere {

class PartitionImage {
 public:
  // Nobody may be changing the partition.
  static Result<PartitionImage> read(Heap& heap, PartitionId id);

  const PartitionEntry& table_entry() const { return table_entry_; }
  const std::vector<IndirectoryEntry>& entries() const { return entries_; }
  Bytes space() const { return space_; }
  Bytes contents(uint32_t index) const {
    return Bytes(space_).subspan(entries_[index].offset, entries_[index].size);
  }
  // Of the references to objects that one holds. The visitor gets the offset and the target.
  template <class Visitor>
  void for_each_reference(uint32_t index, const Visitor& visit) const {
    if (!entries_[index].is_free()) for_each_target(*mask_of(index), contents(index), visit);
  }
  std::vector<Pid> references(uint32_t index) const;

  // Marks the objects that other partitions and the anchor reach.
  Result<std::vector<bool>> trace() const;
  // Marks those that only pins reach, too. Returns whether there were any.
  Result<bool> trace_pins(Pins& pins, std::vector<bool>& live) const;
  uint64_t live_bytes(const std::vector<bool>& live) const;
  // Whether anything but the marked objects takes up room.
  bool has_garbage(const std::vector<bool>& live) const;

  // Clears an object's references to its own partition.
  void cut_local_references(uint32_t index);
  // Keeps only the marked objects, packed in their regime's order, under the same PIDs.
  void compact(const std::vector<bool>& keep);
  // Logs the image as the new pages of a basic block.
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
