// Reads stored objects by PID (object id), through the page cache. It does not assemble a large
// object from its chunks, or follow the forward that schema evolution leaves when it moves an
// object. store/large/whole_object.h does both.
//
// Thread-safe. It takes no partition lock, so the collector never delays it. Reads are not
// isolated, and see the uncommitted changes of running histories (transactions). The mutator (the
// program that uses the store) must keep readers and writers of one object apart, and must keep the
// object reachable during a read.
//
// A read fails with kDamaged if the PID names no object or the range runs past the object's end,
// and passes on the page cache's kIo and kDamaged. A cache miss may have to write dirty pages
// first, and a failure of that write stops the store (turns it read-only until the next open).
#pragma once

#include "store/base/grace_period.h"
#include "store/object/extension_set.h"
#include "store/partition/partition_table.h"

namespace sphere {

class ObjectReader {
 public:
  struct Partition {
    PartitionEntry entry;
    PartitionLayout layout;
  };
  struct Location {
    Partition partition;
    Pid pid;
    IndirectoryEntry entry;

    // Splits a range of the object at page boundaries, and calls `visit(place, done, count)` for
    // each part. `done` is the part's offset in the range, and `count` is its length. Stops at the
    // first failure of `visit`, and returns it. Fails with kDamaged, visiting nothing, if the range
    // runs past the object's end.
    template <class Visitor>
    Status for_each_part(size_t offset, size_t size, const Visitor& visit) const {
      if (offset > entry.size || size > entry.size - offset) {
        return fail(Fault::kDamaged, "an object has {} bytes where {} were expected",
                    entry.size.value(), offset + size);
      }
      for (size_t done = 0, count = 0; done < size; done += count) {
        const Place place = partition.layout.object_space(entry.offset + offset + done);
        count = std::min(size - done, kPagePayload - place.offset);
        TRY(visit(place, done, count));
      }
      return {};
    }
  };

  ObjectReader(const Geometry& geometry, PageCache& cache, const PartitionTable& table,
               const ExtensionSet& extensions)
      : geometry_(geometry), cache_(cache), table_(table), extensions_(extensions) {}

  // Returns the PID of the store's root object, or null if none is set.
  Result<Pid> root() const;
  Status read(Pid pid, size_t offset, MutableBytes out) const;
  template <OnDisk T>
  Result<T> read(Pid pid, size_t offset = 0) const {
    T value;
    TRY(read(pid, offset, mutable_bytes_of(value)));
    return value;
  }
  Result<Pid> read_reference(Pid pid, size_t slot) const {
    return TRY(read<Reference>(pid, slot * sizeof(Reference))).pid();
  }

  // Whether the PID names an allocated object, which may be garbage. Fails with kDamaged if its
  // partition id lies beyond the partition table.
  Result<bool> exists(Pid pid) const;
  // Appends to `targets` each object that `pid` refers to, and its type descriptor if it has one.
  Status append_targets(Pid pid, std::vector<Pid>& targets) const;
  // An upper bound on the number of objects of this size in Regime::kSmallObjects. Callers use it
  // to stop a walk that damaged references have sent into a loop.
  Result<uint64_t> most_objects(uint64_t size) const {
    return TRY(table_.count(Regime::kSmallObjects)) * geometry_.block_size() / footprint(size);
  }
  // Returns a copy of the partition's table of objects, including its free entries. Fails with
  // kDamaged if `id` is not a partition of objects.
  Result<std::vector<IndirectoryEntry>> indirectory(PartitionId id) const;

  // The collector moves partitions (blocks of objects) to other places on the disk. A Partition or
  // Location from the calls below is valid only while the caller holds either the partition's lock
  // or the guard returned here. The guard keeps the old block from being reused. Never wait for a
  // partition lock under the guard.
  GracePeriod::Reader guard_reads() const { return GracePeriod::Reader(reads_); }
  Result<Partition> open(PartitionId id) const;
  Result<Location> locate(Pid pid) const { return locate(TRY(open(partition_of(pid))), pid); }
  Result<Location> locate(const Partition& partition, Pid pid) const;
  // Locates the TypeDescriptor of an object whose kind has one; see has_descriptor().
  Result<Location> descriptor_of(const Location& instance) const;
  Result<ReferenceMask> references_in(const Location& location) const;
  Status read(const Location& location, size_t offset, MutableBytes out) const;
  template <OnDisk T>
  Result<T> read(const Location& location, size_t offset = 0) const {
    T value;
    TRY(read(location, offset, mutable_bytes_of(value)));
    return value;
  }

  // Waits until all reads and guard_reads() guards that existed at the call have ended, so that a
  // moved partition's old block can be reused. The caller must hold no guard.
  void wait_for_reads() const { reads_.wait(); }

 private:
  const Geometry geometry_;
  PageCache& cache_;
  const PartitionTable& table_;
  const ExtensionSet& extensions_;
  mutable GracePeriod reads_;
};

// The kDamaged error for a PID that names no object.
Failure no_such_object(Pid pid);

// Whether an entry describes an object that lies inside its partition.
bool is_sound(const IndirectoryEntry& entry, const PartitionFill& fill);

}  // namespace sphere
