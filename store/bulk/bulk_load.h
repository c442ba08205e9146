// Ghosted allocation. allocate() gives an object its PID and its place, and writes nothing. Its
// first write comes later, when the PIDs that it refers to are known too, and bypasses the log and
// the cache. A partition is in memory from the first of its objects' writes to the last, so write
// them in about the order in which they were allocated.
//
// It belongs to one thread at a time. After a failure it can only be destroyed.
#pragma once

#include "store/bulk/staging.h"

namespace sphere {

class BulkLoad {
 public:
  BulkLoad(Heap& heap, TwinPages& pages) : heap_(heap), staging_(heap, pages) {}

  // The layout's type must last until the object is written.
  Result<Pid> allocate(const Layout& layout);
  // A reference to an object outside the load needs that object to be pinned at the time.
  Status first_write(Pid pid, const Unswizzle& fill);
  Status first_write(Pid pid, Bytes contents);
  Result<Pid> create(const Layout& layout, Bytes contents);
  bool contains(Pid pid) const;

  // For a caller that keeps the collector paused: lets it refer to objects that are not pinned.
  void trust_references() { trusting_ = true; }

  // Every object must have been written. Then attach the staging.
  Status finish();
  Staging& staging() { return staging_; }

 private:
  // What is known of an object. If each in a partition is counted or has a local holder on the
  // same side, then none of them is garbage to the partition collector.
  enum Flag : uint8_t { kWritten = 1, kHeldFromBelow = 2, kHeldFromAbove = 4 };
  struct Ghosts {
    StagedPartition* staged;
    std::vector<uint8_t> flags{};
    std::vector<std::pair<uint32_t, TypeDescriptor>> descriptors{};
    std::vector<std::byte> space{};
    uint32_t unwritten = 0;
    bool is_open = true;
  };
  // The chunks of large objects are written at once, so they have partitions of their own.
  using Stream = std::pair<Regime, bool>;

  Result<Pid> place(Stream stream, Shape shape, const Type* type);
  static uint32_t add_entry(Ghosts& ghosts, Shape shape);
  Result<Ghosts*> unwritten(Pid pid);
  template <class Fill>
  Status write_piece(Ghosts& ghosts, uint32_t index, const Fill& fill);
  Status count_reference(Ghosts& holders, uint32_t holder, Pid target);
  Status write_if_complete(Ghosts& ghosts);
  static bool may_hold_garbage(const Ghosts& ghosts);

  Heap& heap_;
  absl::flat_hash_map<Pid, Pin> outsiders_;
  Staging staging_;
  absl::node_hash_map<PartitionId, Ghosts> partitions_;
  absl::flat_hash_map<Stream, Ghosts*> open_;
  absl::flat_hash_map<Pid, Layout> large_;  // Until they are written.
  std::vector<std::byte> spare_space_;
  bool trusting_ = false;
};

}  // namespace sphere
