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
  BulkLoad(Heap& heap, DuplicatedPages& pages) : heap_(heap), staging_(heap, pages) {}

  Result<Pid> allocate(const Layout& layout);
  // `fill` must not use the load. Without it, the object is all zeros.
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
  enum Flag : uint8_t {
    kWritten = 1,
    kHeldFromBelow = 2,
    kHeldFromAbove = 4,
    kCounted = 8,
    kIsDescriptor = 16
  };
  struct Described {
    uint32_t index;
    TypeDescriptor descriptor;
    std::vector<uint64_t> references;  // The descriptor's mask, as offsets.
  };
  struct Ghosts {
    StagedPartition* staged;
    std::vector<uint8_t> flags{};
    std::vector<Described> types{};
    std::vector<std::byte> space{};
    uint32_t unwritten = 0;
    bool is_open = true;

    bool has_object(uint32_t index) const {
      return index < flags.size() && (flags[index] & kIsDescriptor) == 0;
    }
  };
  // The chunks of large objects are written at once, so they have partitions of their own.
  using Stream = std::pair<Regime, bool>;

  Result<Pid> place(Stream stream, const Shape& shape, const Type* type);
  Result<Ghosts*> open_partition(Stream stream);
  static uint32_t describe(Ghosts& ghosts, const Type& type);
  static uint32_t add_entry(Ghosts& ghosts, const Shape& shape, uint16_t info);
  // Null unless the object waits for its first write.
  Ghosts* unwritten(Pid pid);
  Status write_large(Ghosts& ghosts, Pid pid, const Unswizzle& fill);
  MutableBytes space_of(Ghosts& ghosts, uint32_t index);
  Status note_written(Ghosts& ghosts, uint32_t index, Bytes contents);
  Status count_by_mask(Ghosts& holders, uint32_t holder, Bytes contents);
  Status count_reference(Ghosts& holders, uint32_t holder, Pid target);
  Status count_far_reference(Pid target);
  Status write_if_complete(Ghosts& ghosts);
  static bool may_hold_garbage(const Ghosts& ghosts);

  Heap& heap_;
  absl::flat_hash_map<Pid, Pin> outsiders_;
  Staging staging_;
  absl::node_hash_map<PartitionId, Ghosts> partitions_;
  std::vector<std::pair<Stream, Ghosts*>> open_;     // Seldom more than two.
  Ghosts* last_written_ = nullptr;                   // Saves most look-ups in `partitions_`.
  absl::flat_hash_map<Pid, Layout> large_;           // Until they are written.
  absl::node_hash_map<uint64_t, Type> large_types_;  // Theirs, by fingerprint.
  std::vector<std::byte> spare_space_;
  bool trusting_ = false;
};

}  // namespace sphere
