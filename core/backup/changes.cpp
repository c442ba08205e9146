#include "core/backup/changes.h"

#include <shared_mutex>

#include "core/blocks/map/forward_map.h"

namespace logstor {
namespace {

// The map leaves that are compared per hold of the map lock. Commits wait meanwhile.
constexpr uint64_t kLeavesPerBatch = 64;

}  // namespace

Status for_each_change(CommitCoordinator& commits, const Image* from, const Image& to, uint64_t end,
                       const std::function<Status(const Range&)>& visit,
                       const std::function<Status()>& check_cancelled) {
  std::vector<Range> ranges;
  const auto add = [&](const Mapping& mapping) -> Status {
    const uint64_t offset = offset_of(mapping.block);
    if (offset >= end) return {};
    const Range block{offset, std::min(kBlockSize, end - offset), !mapping.entry.is_mapped()};
    if (!ranges.empty() && ranges.back().end() == offset &&
        ranges.back().is_hole == block.is_hole) {
      ranges.back().length += block.length;
    } else {
      ranges.push_back(block);
    }
    return {};
  };
  DifferenceWalk walk{.end_leaf = sphere::divide_up(end, kLeafBlocks * kBlockSize),
                      .with_holes = true};
  while (!walk.done()) {
    {
      const ReadLock lock = commits.lock_for_read();
      walk.map = to.map(lock);
      walk.neighbours = {from != nullptr ? from->map(lock) : kNullPid};
      TRY(walk.advance(lock, kLeavesPerBatch, add));
    }
    // The last range is kept back, because it may continue in the next leaves.
    const auto finished = ranges.end() - (ranges.empty() || walk.done() ? 0 : 1);
    for (const Range& range : std::span(ranges.begin(), finished)) TRY(visit(range));
    ranges.erase(ranges.begin(), finished);
    TRY(check_cancelled());
  }
  return {};
}

}  // namespace logstor
