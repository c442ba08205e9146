#include "core/volume/volume.h"

#include <spdlog/spdlog.h>

#include "store/base/checksum.h"

namespace logstor {
namespace {

using namespace std::chrono_literals;

constexpr auto kCommitDelay = 5s;
constexpr auto kDiscardCommitDelay = 1s;  // Space returns to the host only after the commit.
// Starting the host's write-back early leaves a flush little to wait for.
constexpr uint64_t kWritebackBlocks = 8 * kMiB / kBlockSize;

Status check_range(uint64_t offset, uint64_t length) {
  if (offset <= kMaxImageSize && length <= kMaxImageSize - offset) return {};
  return fail(Fault::kTooLarge, "an image cannot be larger than {} TiB", kMaxImageSize / kTiB);
}

// As if the active table were empty.
Demand worst_demand(std::span<const Mapping> changes, std::span<const Extent> extents) {
  Demand demand{.blocks = changes.size()};
  PathTally().add(changes, demand);
  for (const Extent& extent : extents) demand.new_zones += extent.in_new_zone ? 1 : 0;
  demand.zones = extents.size();
  return demand;
}

}  // namespace

Volume::Volume(Context& context, const VersionTree& tree, Zones& zones, Reclaimer& reclaimer,
               const Version& head)
    : context_(context),
      allocator_(zones.allocator()),
      reclaimer_(reclaimer),
      cost_(context.store.log_costs(), zones.directory()),
      pending_(context.store, cost_, {head.size, loaded_time(head.modified)}),
      committer_(context, tree, zones, cost_, pending_, head, [this] { reclaimer_.wake(); }),
      reader_(context, committer_.map(), &pending_) {}

void Volume::start_threads() {
  commit_thread_.start("committer", [this] {
    if (const Status flushed = flush(); !flushed) spdlog::error("{}", flushed.error().message);
  });
  writeback_thread_.start("writeback", [this] { context_.store.zones().start_writeback(); });
}

void Volume::stop_threads() {
  writeback_thread_.stop();
  commit_thread_.stop();
}

Status Volume::write(uint64_t offset, Bytes data) {
  TRY(check_range(offset, data.size()));
  while (!data.empty()) {
    const Bytes piece = data.first(std::min(data.size(), kAtomicWrite));
    if (offset % kBlockSize == 0 && piece.size() % kBlockSize == 0) {
      Mappings changes = describe(block_of(offset), piece);
      const std::lock_guard lock(write_mutex_);
      TRY(accept(changes, piece, offset + piece.size(), Urgency::kData));
    } else {
      const std::lock_guard lock(write_mutex_);
      TRY(write_unaligned(offset, piece, Urgency::kData));
    }
    offset += piece.size();
    data = data.subspan(piece.size());
  }
  return {};
}

Status Volume::discard(uint64_t offset, uint64_t length) {
  TRY(context_.store.check_writable());
  TRY(check_range(offset, length));
  const uint64_t end = offset + length;
  const uint64_t whole_from = std::min(sphere::round_up(offset, kBlockSize), end);
  const uint64_t whole_end = std::max(whole_from, end - end % kBlockSize);
  const auto attempt = [&]() -> Status {
    // Each part may make the room that an earlier one lacked, so all get their turn.
    for (const Status& part : {discard_part(offset, whole_from),
                               discard_blocks(block_of(whole_from), block_of(whole_end)),
                               discard_part(whole_end, end)}) {
      TRY(part);
    }
    return {};
  };
  const Status status = attempt();
  return status.failed_with(Fault::kNoSpace) ? attempt() : status;
}

Status Volume::resize(uint64_t size) {
  TRY(check_range(size, 0));
  // Nothing past the end is ever mapped, so growing again shows zeros.
  TRY(discard(size, kMaxImageSize - size));
  return change_attributes([&](Attributes& now) {
    now = {size, std::chrono::system_clock::now()};
  });
}

Status Volume::extend(uint64_t size) {
  TRY(check_range(size, 0));
  return change_attributes([&](Attributes& now) {
    if (size > now.size) now = {size, std::chrono::system_clock::now()};
  });
}

Status Volume::set_modified(Time time) {
  return change_attributes([&](Attributes& now) { now.modified = time; });
}

Volume::Mappings Volume::describe(BlockAddress first, Bytes blocks) {
  Mappings changes(blocks.size() / kBlockSize);
  for (size_t i = 0; i < changes.size(); ++i) {
    const Bytes block = blocks.subspan(i * kBlockSize, kBlockSize);
    changes[i].block = first + i;
    // Any sector will do to mark it as data, until place() gives it its own.
    if (!sphere::is_zero(block)) changes[i].entry = {1, 0, sphere::crc32c(block)};
  }
  return changes;
}

Status Volume::write_unaligned(uint64_t offset, Bytes data, Urgency urgency) {
  const uint64_t lead = offset % kBlockSize;
  const uint64_t start = offset - lead;
  std::vector<std::byte> padded(sphere::round_up(lead + data.size(), kBlockSize));
  const MutableBytes blocks(padded);
  if (lead != 0) TRY(reader_.read(start, blocks.first(kBlockSize)));
  if (lead + data.size() != blocks.size() && (lead == 0 || blocks.size() > kBlockSize)) {
    TRY(reader_.read(start + blocks.size() - kBlockSize, blocks.last(kBlockSize)));
  }
  const bool zeroing = urgency == Urgency::kFreeing;
  if (zeroing && sphere::is_zero(blocks.subspan(lead, data.size()))) return {};
  sphere::copy_bytes(data, blocks.subspan(lead));
  Mappings changes = describe(block_of(start), blocks);
  return accept(changes, blocks, zeroing ? 0 : offset + data.size(), urgency);
}

Status Volume::discard_part(uint64_t offset, uint64_t end) {
  if (offset == end) return {};
  static constexpr std::array<std::byte, kBlockSize> kZeros{};
  const std::lock_guard lock(write_mutex_);
  return write_unaligned(offset, Bytes(kZeros).first(end - offset), Urgency::kFreeing);
}

Status Volume::discard_blocks(BlockAddress first, BlockAddress end) {
  Status outcome;
  while (first < end) {
    const Status status = discard_leaf(first, end);
    // Only a leaf that a snapshot shares needs room, and that one frees nothing.
    if (!status.failed_with(Fault::kNoSpace)) TRY(status);
    if (!status) outcome = status;
  }
  return outcome;
}

Status Volume::discard_leaf(BlockAddress& next, BlockAddress end) {
  const std::lock_guard lock(write_mutex_);
  const BlockAddress first = TRY(reader_.next_data(std::exchange(next, end), end));
  if (first == end) return {};
  next = std::min(end, first_block_of(leaf_of(first) + 1));
  const uint64_t mapped = TRY(reader_.mapped_in(leaf_of(first)));
  Mappings holes;
  for (BlockAddress block = first; block < next; block = block + 1) {
    if ((mapped >> slot_in_leaf(block) & 1U) != 0) holes.push_back({block, {}});
  }
  return accept(holes, {}, 0, Urgency::kFreeing);
}

Status Volume::accept(std::span<Mapping> changes, Bytes blocks, uint64_t end, Urgency urgency) {
  Status status = try_accept(changes, blocks, end, urgency);
  for (bool more = true; more && status.failed_with(Fault::kNoSpace);) {
    // A commit frees what was overwritten, and the room that was reserved for the worst case.
    std::unique_lock lock(context_.mutator);
    more = TRY(committer_.commit());
    lock.unlock();
    if (!more) more = TRY(reclaimer_.make_room());
    status = try_accept(changes, blocks, end, urgency);
  }
  // The margin is for spare blocks, which come and go without anything being freed.
  constexpr uint64_t kMargin = 2 * kAtomicWrite / kBlockSize;
  const bool refused = status.failed_with(Fault::kNoSpace);
  stuck_below_.store(refused ? allocator_.usage().writable_sectors + kMargin : 0);
  return status;
}

Status Volume::try_accept(std::span<Mapping> changes, Bytes blocks, uint64_t end, Urgency urgency) {
  TRY(context_.store.check_writable());
  const auto count = static_cast<uint64_t>(
      std::ranges::count_if(changes, [](const Mapping& each) { return each.entry.is_mapped(); }));
  const Extents extents = TRY(allocator_.take(count, urgency));
  Status status = record(changes, blocks, extents, end, count == 0 ? Urgency::kFreeing : urgency);
  if (!status) allocator_.give_back(extents);
  return status;
}

Status Volume::record(std::span<Mapping> changes, Bytes blocks, std::span<const Extent> extents,
                      uint64_t end, Urgency urgency) {
  const Demand demand = worst_demand(changes, extents);
  if (pending_.active_log_cost() + cost_.log(demand) > cost_.table_limit()) TRY(flush());

  sphere::Reservation room = context_.store.empty_reservation();
  const Urgency room_urgency = std::max(urgency, Urgency::kMetadata);
  const Status reserved = room.grow(cost_.room(demand), room_urgency);
  if (!reserved) {
    // So a discard that frees anything works, however full the store or its host is.
    for (uint64_t leaf = 0; leaf < demand.leaves; ++leaf) {
      const uint64_t number = leaf_of(changes.front().block) + leaf;
      if (!TRY(committer_.edits_in_place(number, extents.empty()))) TRY(reserved);
    }
    TRY(room.grow(cost_.room({.new_zones = demand.new_zones}), room_urgency));
  }
  TRY(place(changes, blocks, extents));
  pending_.insert(changes, extents, room, !reserved, end);
  schedule_commit(extents.empty() ? 0 : changes.size(), urgency == Urgency::kFreeing);
  return {};
}

// Gives each block of data the next sector, and writes every run that is consecutive in both.
Status Volume::place(std::span<Mapping> changes, Bytes blocks, std::span<const Extent> extents) {
  size_t next = 0;
  for (const Extent& extent : extents) {
    for (uint32_t done = 0; done < extent.count;) {
      while (!changes[next].entry.is_mapped()) ++next;
      const size_t first = next;
      const Sector sector = extent.first + done;
      while (done < extent.count && changes[next].entry.is_mapped()) {
        changes[next++].entry.sector_bits = raw(extent.first + done++);
      }
      TRY(context_.store.zones().write(
          sector, blocks.subspan(first * kBlockSize, (next - first) * kBlockSize)));
    }
  }
  return {};
}

Status Volume::change_attributes(const std::function<void(Attributes&)>& change) {
  const std::lock_guard lock(write_mutex_);
  TRY(context_.store.check_writable());
  pending_.change_attributes(change);
  schedule_commit(0, false);
  return {};
}

void Volume::schedule_commit(uint64_t written_blocks, bool discarded) {
  if (pending_.active_log_cost() > cost_.table_limit() / 2) {
    commit_thread_.schedule();
  } else {
    commit_thread_.schedule(discarded ? kDiscardCommitDelay : kCommitDelay);
  }
  unsent_blocks_ += written_blocks;
  if (unsent_blocks_ >= kWritebackBlocks) {
    unsent_blocks_ = 0;
    writeback_thread_.schedule();
  }
}

}  // namespace logstor
