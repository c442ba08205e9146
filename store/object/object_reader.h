// Reads objects by PID, as they are stored. Thread-safe, and never held up by the collector. It
// sees the changes of running histories: keeping readers and writers of one object apart is up to
// the mutator, as is making sure that the object stays reachable.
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

    // Calls `visit(place, done, count)` for each page's part of a range of the object.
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

  Result<bool> exists(Pid pid) const;
  // The non-null references that an object holds, and its descriptor.
  Status append_targets(Pid pid, std::vector<Pid>& targets) const;
  // No more objects of this size can be in the usual regime. It bounds a walk that damage leads
  // astray.
  Result<uint64_t> most_objects(uint64_t size) const {
    return TRY(table_.count(Regime::kSmallObjects)) * geometry_.block_size() / footprint(size);
  }
  Result<std::vector<IndirectoryEntry>> indirectory(PartitionId id) const;

  // A partition's place, and so all the rest here, holds only while it is locked or this is held.
  GracePeriod::Reader hold_places() const { return GracePeriod::Reader(reads_); }
  Result<Partition> open(PartitionId id) const;
  Result<Location> locate(Pid pid) const { return locate(TRY(open(partition_of(pid))), pid); }
  Result<Location> locate(const Partition& partition, Pid pid) const;
  Result<Location> descriptor_of(const Location& instance) const;
  Result<ReferenceMask> references_in(const Location& location) const;
  Status read(const Location& location, size_t offset, MutableBytes out) const;
  template <OnDisk T>
  Result<T> read(const Location& location, size_t offset = 0) const {
    T value;
    TRY(read(location, offset, mutable_bytes_of(value)));
    return value;
  }

  // Returns once no read can still be using a partition's earlier place.
  void wait_for_reads() const { reads_.wait(); }

 private:
  const Geometry geometry_;
  PageCache& cache_;
  const PartitionTable& table_;
  const ExtensionSet& extensions_;
  mutable GracePeriod reads_;
};

Failure no_such_object(Pid pid);

// Whether an entry describes an object that lies inside its partition.
bool is_sound(const IndirectoryEntry& entry, const PartitionFill& fill);

}  // namespace sphere
