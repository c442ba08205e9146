#include "store/segment/stamp.h"

#include <algorithm>

#include "store/base/checksum.h"
#include "store/base/sector_buffer.h"

namespace sphere {
namespace {

constexpr std::array kStampSectors{kFirstStampSector, kFirstStampSector + 1};

// Never zero, which stands for no mark.
uint32_t mark_of_generation(uint64_t generation) {
  return static_cast<uint32_t>(1 + generation % 0xffffff);
}

SectorBytes encode_stamp(const RootSlots& roots, uint32_t mark) {
  SectorBytes sector{};
  save(Stamp{0, mark, roots.current().generation}, sector);
  write_checksum(sector, salt_for(roots.fingerprint(), ChecksumDomain::kStamp));
  return sector;
}

struct FoundStamps {
  std::vector<Stamp> valid;
  Status unreadable;
};

FoundStamps read_stamps(Device& device, const Fingerprint& fingerprint) {
  FoundStamps found;
  for (const uint64_t index : kStampSectors) {
    SectorBytes sector{};
    if (Status read = device.read(index * kSectorSize, sector); !read) {
      found.unreadable = std::move(read);
    } else if (has_valid_checksum(sector, salt_for(fingerprint, ChecksumDomain::kStamp)) &&
               load<Stamp>(sector).generation < kMaxRootCount) {
      found.valid.push_back(load<Stamp>(sector));
    }
  }
  return found;
}

// Until a file has its first `needed` stamps, their sectors may be holes. Returns false if its host
// is too full to allocate them. The file then goes without, so that the store can open and delete.
bool make_room_for_stamps(Device& device, const Fingerprint& fingerprint, size_t needed) {
  return read_stamps(device, fingerprint).valid.size() >= needed ||
         !device.allocate(kFirstStampSector * kSectorSize, needed * kSectorSize)
              .failed_with(Fault::kNoSpace);
}

}  // namespace

Status publish_with_stamps(RootSlots& roots, RootBlock next, SegmentSet& segments, LogWriter& log,
                           Health& health) {
  std::vector<SegmentId> changed = segments.take_changed();
  std::erase_if(changed, [&](SegmentId id) {
    return id == SegmentId{0} || next.segment_blocks[raw(id)] == 0;
  });
  const auto make_room = [&](Device& device) {
    return make_room_for_stamps(device, roots.fingerprint(), kStampSectors.size());
  };
  std::erase_if(changed, [&](SegmentId id) {
    next.stamp_marks[raw(id)] = 0;
    return !segments.test_device(id, make_room);
  });
  const uint32_t mark = mark_of_generation(roots.current().generation);
  const SectorBytes before = encode_stamp(roots, mark);
  for (const SegmentId id : changed) {
    next.stamp_marks[raw(id)] = mark;
    for (const uint64_t index : kStampSectors) {
      TRY(health.require(segments.write_header(sector_at(id, index), before)));
    }
  }
  TRY(segments.flush([&] { return roots.publish(next); }));

  // The segments' stamps matter only if the log is an older copy too. So they may fail, and they
  // get no flush of their own, unless the store is closing.
  const SectorBytes after = encode_stamp(roots, mark);
  for (const SegmentId id : changed) {
    std::ignore = segments.write_header(sector_at(id, kFirstStampSector), after);
  }
  if (next.clean != 0) TRY(segments.flush());
  if (!make_room_for_stamps(*log.ring().device, roots.fingerprint(), 1)) return {};
  return log.write_header(kFirstStampSector, after);
}

Result<FileAge> age_of(Device& device, const Fingerprint& fingerprint, const RootBlock& root,
                       uint32_t mark) {
  const FoundStamps found = read_stamps(device, fingerprint);
  bool is_current = mark == 0;
  for (const Stamp& stamp : found.valid) {
    // The root block is one generation behind if its newer slot is damaged.
    if (stamp.generation > root.generation + 1) return FileAge::kNewerThanRoot;
    // A crash between the stamp and the next root block leaves a newer mark.
    is_current = is_current || stamp.mark == mark || stamp.generation >= root.generation;
  }
  if (is_current) return FileAge::kCurrent;
  TRY(found.unreadable);
  return FileAge::kOlderThanRoot;
}

uint64_t stamped_generation(Device& device, const Fingerprint& fingerprint) {
  uint64_t highest = 0;
  for (const Stamp& stamp : read_stamps(device, fingerprint).valid) {
    highest = std::max<uint64_t>(highest, stamp.generation);
  }
  return highest;
}

}  // namespace sphere
