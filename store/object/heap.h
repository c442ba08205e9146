// The parts of the object layer that histories and the collector share. Each is thread-safe.
#pragma once

#include "store/object/object_reader.h"
#include "store/object/room_ledger.h"
#include "store/object/suspects.h"
#include "store/partition/partition_locks.h"

namespace sphere {

struct Heap {
  Heap(SegmentSet& segments, Journal& shared_journal, std::function<void()> on_suspicion)
      : geometry(segments.geometry()),
        journal(shared_journal),
        blocks(segments, journal.cache()),
        partitions(geometry, journal.cache(), blocks),
        objects(geometry, journal.cache(), partitions),
        room(geometry, blocks),
        suspects(std::move(on_suspicion)) {}

  // Call once, after recovery.
  Status load(SegmentSet& segments) {
    TRY(blocks.load());
    TRY(partitions.load());
    // A power cut or a sparse copy can take away the host's space under pages not yet written.
    for (const BasicBlock block : partitions.own_blocks()) std::ignore = segments.allocate(block);
    const auto note = [&](PartitionId id, const PartitionEntry& entry) {
      if (room.room_in(entry.fill) != 0 && segments.allocate(BasicBlock{entry.block.value()})) {
        room.update(id, entry.fill);
      }
      suspects.report(id, entry.suspicion);
      return Status();
    };
    return partitions.for_each(Regime::kSmallObjects, note);
  }

  const Geometry geometry;
  Journal& journal;
  BlockAllocator blocks;
  PartitionTable partitions;
  ObjectReader objects;
  RoomLedger room;
  Suspects suspects;
  PartitionLocks locks;
  // Held to place one object: after partition locks, and before all the others here.
  std::mutex allocation_mutex;
};

}  // namespace sphere
