// Creates many new objects without passing them through the log or the page cache. It uses what
// Sphere calls ghosted allocation:
//
// 1. allocate() assigns an object its PID (object id) and its place in a new partition (a block of
// objects, usually 1 MiB). The object has no contents yet.
//
// 2. first_write() supplies its contents later, once the PIDs that it refers to are known.
//
// 3. finish() makes the partitions durable. The caller then adds them to the store with
// staging().attach(), in one history (transaction). Until that commits, a crash leaves nothing.
//
// A partition stays in memory from the first write to one of its objects until the last, so write
// objects in about the order of their allocation.
//
// A load belongs to one thread at a time, and the caller needs no lock. Calls fail with kInvalid on
// misuse, kTooLarge for an object above 1 TiB, and kNoSpace if the store is full. They also pass on
// the errors of Staging, where a failed flush or log write stops the store (turns it read-only
// until the next open). After any failure the load can only be destroyed, which frees its blocks.
#pragma once

#include "store/bulk/staging.h"

namespace sphere {

class BulkLoad {
 public:
  BulkLoad(Heap& heap, DuplicatedPages& pages) : heap_(heap), staging_(heap, pages) {}

  Result<Pid> allocate(const Layout& layout);
  // Writes an object of this load, which may be done only once. `fill` must not use the load. If
  // `fill` is empty, the object is all zeros. If the contents refer to an object outside the load,
  // that object must be pinned (held by a handle) during the call, or the call fails with kInvalid.
  // The load then keeps its own pin.
  Status first_write(Pid pid, const Unswizzle& fill);
  // The same, from `contents`. Fails with kInvalid unless that has exactly the object's size.
  Status first_write(Pid pid, Bytes contents);
  // allocate() followed by first_write().
  Result<Pid> create(const Layout& layout, Bytes contents);
  // Whether this load allocated the object.
  bool contains(Pid pid) const;

  // Lets first_write() accept references to outside objects that are not pinned. The caller must
  // keep the collector paused until the load ends.
  void trust_references() { trusting_ = true; }

  // Writes the remaining pages and flushes. Fails with kInvalid if any object has not been written.
  Status finish();
  Staging& staging() { return staging_; }

 private:
  // Per-object state. kCounted: another partition refers to it. kHeldFromBelow and kHeldFromAbove:
  // an object of the same partition with a lower, or a higher, index refers to it. If all objects
  // that are not counted are held from the same side, every chain of holders ends at a counted
  // object, so the partition collector would find no garbage.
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
  // The load's state for one new partition.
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
  // Selects an open partition: the regime, and whether the object is a piece of a large one. Such
  // pieces are written as soon as they are allocated, so they get partitions of their own.
  using Stream = std::pair<Regime, bool>;

  Result<Pid> place(Stream stream, const Shape& shape, const Type* type);
  Result<Ghosts*> open_partition(Stream stream);
  static uint32_t describe(Ghosts& ghosts, const Type& type);
  static uint32_t add_entry(Ghosts& ghosts, const Shape& shape, uint16_t info);
  // Returns the object's partition if the object still awaits its first write, or else null.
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
  absl::flat_hash_map<Pid, Pin> external_pins_;
  Staging staging_;
  absl::node_hash_map<PartitionId, Ghosts> partitions_;
  std::vector<std::pair<Stream, Ghosts*>> open_;     // Seldom more than two.
  Ghosts* last_written_ = nullptr;                   // Saves most look-ups in `partitions_`.
  absl::flat_hash_map<Pid, Layout> large_;           // Large objects not yet written.
  absl::node_hash_map<uint64_t, Type> large_types_;  // Their types, by fingerprint.
  std::vector<std::byte> spare_space_;
  bool trusting_ = false;
};

}  // namespace sphere
