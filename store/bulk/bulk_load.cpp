#include "store/bulk/bulk_load.h"

#include <algorithm>

#include "store/large/chunk_tree.h"

namespace sphere {
namespace {

Failure not_awaited(Pid pid) {
  return fail(Fault::kInvalid, "object {:#x} is not of this load, or was written before", raw(pid));
}

}  // namespace

Result<Pid> BulkLoad::allocate(const Layout& layout) {
  TRY(heap_.extensions.check(layout));
  const Shape shape = first_shape(layout);
  const Pid pid = TRY(place({heap_.extensions.regime_for(layout), false}, shape, layout.type));
  if (!is_large(shape.kind)) return pid;
  large_.emplace(pid, layout).first->second.type =
      has_descriptor(shape.kind)
          ? &large_types_.try_emplace(layout.info, *layout.type).first->second
          : nullptr;
  return pid;
}

Status BulkLoad::first_write(Pid pid, const Unswizzle& fill) {
  Ghosts* ghosts = unwritten(pid);
  if (ghosts == nullptr) return not_awaited(pid);
  if (is_large(ghosts->staged->entries[index_of(pid)].shape().kind)) {
    return write_large(*ghosts, pid, fill);
  }
  const MutableBytes space = space_of(*ghosts, index_of(pid));
  if (fill) fill(0, space);
  return note_written(*ghosts, index_of(pid), space);
}

Status BulkLoad::first_write(Pid pid, Bytes contents) {
  Ghosts* ghosts = unwritten(pid);
  if (ghosts == nullptr) return not_awaited(pid);
  const Shape shape = ghosts->staged->entries[index_of(pid)].shape();
  const uint64_t size = is_large(shape.kind) ? large_.at(pid).size : shape.size;
  if (contents.size() != size) {
    return fail(Fault::kInvalid, "the first write of an object of {} bytes has {}", size,
                contents.size());
  }
  if (is_large(shape.kind)) return write_large(*ghosts, pid, copy_of(contents));
  copy_bytes(contents, space_of(*ghosts, index_of(pid)));
  return note_written(*ghosts, index_of(pid), contents);
}

Result<Pid> BulkLoad::create(const Layout& layout, Bytes contents) {
  const Pid pid = TRY(allocate(layout));
  TRY(first_write(pid, contents));
  return pid;
}

bool BulkLoad::contains(Pid pid) const {
  const auto found = partitions_.find(partition_of(pid));
  return found != partitions_.end() && found->second.has_object(index_of(pid));
}

Status BulkLoad::finish() {
  open_.clear();
  for (auto& [id, ghosts] : partitions_) {
    if (ghosts.unwritten != 0) {
      return fail(Fault::kInvalid, "every object of a load needs its first write");
    }
    if (std::exchange(ghosts.is_open, false)) TRY(write_if_complete(ghosts));
    ghosts.staged->may_hold_garbage = may_hold_garbage(ghosts);
  }
  return staging_.flush();
}

inline Result<Pid> BulkLoad::place(Stream stream, const Shape& shape, const Type* type) {
  const auto has_space = [&](const StagedPartition& staged) {
    PartitionFill fill = staged.fill();
    fill.bytes += shape.padded_size() + kDescriptorShape.size;
    fill.entries += 2;
    return PartitionLayout(heap_.geometry, staged.id, staged.block).holds(fill);
  };
  Ghosts* ghosts = nullptr;
  for (const auto& [each, partition] : open_) {
    if (each == stream) ghosts = partition;
  }
  if (ghosts == nullptr || !has_space(*ghosts->staged)) ghosts = TRY(open_partition(stream));
  const auto info =
      static_cast<uint16_t>(has_descriptor(shape.kind) ? describe(*ghosts, *type) : shape.info);
  ++ghosts->unwritten;
  return pid_at(ghosts->staged->id, add_entry(*ghosts, shape, info));
}

// Opens a new partition for the stream, and closes its previous one.
Result<BulkLoad::Ghosts*> BulkLoad::open_partition(Stream stream) {
  size_t expected = 0;
  const auto last = std::ranges::find(open_, stream, &std::pair<Stream, Ghosts*>::first);
  if (last != open_.end()) {
    Ghosts& full = *last->second;
    open_.erase(last);
    expected = full.flags.size() + full.flags.size() / 32;
    full.is_open = false;
    TRY(write_if_complete(full));
  }
  StagedPartition* staged = TRY(staging_.add_new(stream.first));
  Ghosts& ghosts = partitions_.try_emplace(staged->id, Ghosts{staged}).first->second;
  staged->entries.reserve(expected);
  ghosts.flags.reserve(expected);
  open_.emplace_back(stream, &ghosts);
  return &ghosts;
}

inline uint32_t BulkLoad::describe(Ghosts& ghosts, const Type& type) {
  for (const Described& known : ghosts.types) {
    if (known.descriptor.fingerprint == type.fingerprint()) return known.index;
  }
  const uint32_t index = add_entry(ghosts, kDescriptorShape, 0);
  ghosts.flags.back() = kWritten | kIsDescriptor;
  ghosts.types.push_back({index, TypeDescriptor::of(type), {}});
  if (type.size() <= kMaxObjectSize) ghosts.types.back().references = type.references();
  return index;
}

inline uint32_t BulkLoad::add_entry(Ghosts& ghosts, const Shape& shape, uint16_t info) {
  StagedPartition& staged = *ghosts.staged;
  IndirectoryEntry& entry = staged.entries.emplace_back();
  entry.offset = staged.bytes;
  entry.size = shape.size;
  entry.kind = raw(shape.kind);
  entry.info = info;
  staged.bytes += shape.padded_size();
  ghosts.flags.push_back(0);
  return static_cast<uint32_t>(staged.entries.size() - 1);
}

inline BulkLoad::Ghosts* BulkLoad::unwritten(Pid pid) {
  if (last_written_ == nullptr || last_written_->staged->id != partition_of(pid)) {
    const auto found = partitions_.find(partition_of(pid));
    if (found == partitions_.end()) return nullptr;
    last_written_ = &found->second;
  }
  const std::vector<uint8_t>& flags = last_written_->flags;
  const bool waits = index_of(pid) < flags.size() && (flags[index_of(pid)] & kWritten) == 0;
  return waits ? last_written_ : nullptr;
}

Status BulkLoad::write_large(Ghosts& ghosts, Pid pid, const Unswizzle& fill) {
  const Layout layout = large_.extract(pid).mapped();
  const auto create = [&](Shape shape, Bytes contents) -> Result<Pid> {
    const Pid piece = TRY(place({regime_of(partition_of(pid)), true}, shape, nullptr));
    TRY(first_write(piece, contents));
    return piece;
  };
  const LargeHead head =
      head_of(layout, TRY(build_chunk_tree(heap_.extensions, layout, fill, create)));
  save(head, space_of(ghosts, index_of(pid)));
  return note_written(ghosts, index_of(pid), bytes_of(head));
}

inline MutableBytes BulkLoad::space_of(Ghosts& ghosts, uint32_t index) {
  if (ghosts.space.empty()) {
    ghosts.space = std::exchange(spare_space_, {});
    ghosts.space.resize(heap_.geometry.pages_per_block() * kPagePayload);
    zero_bytes(ghosts.space);
  }
  const IndirectoryEntry& entry = ghosts.staged->entries[index];
  return MutableBytes(ghosts.space).subspan(entry.offset, entry.size);
}

inline Status BulkLoad::note_written(Ghosts& ghosts, uint32_t index, Bytes contents) {
  const Shape shape = ghosts.staged->entries[index].shape();
  if (shape.kind == Kind::kInstance) {
    for (const uint64_t at :
         std::ranges::find(ghosts.types, shape.info, &Described::index)->references) {
      const Pid target = load<Reference>(contents, at).pid();
      if (target != kNullPid) TRY(count_reference(ghosts, index, target));
    }
  } else if (shape.kind != Kind::kScalar) {
    TRY(count_by_mask(ghosts, index, contents));
  }
  ghosts.flags[index] |= kWritten;
  return --ghosts.unwritten == 0 && !ghosts.is_open ? write_if_complete(ghosts) : Status();
}

// Never called for an instance, so the only stored mask that can be needed is the object's own.
Status BulkLoad::count_by_mask(Ghosts& holders, uint32_t holder, Bytes contents) {
  const ReferenceMask mask = TRY(heap_.extensions.references_in(
      holder, holders.staged->entries[holder].shape(),
      [&](uint32_t /*index*/, size_t offset) -> Result<ReferenceMask> {
        return load<ReferenceMask>(contents, offset);
      }));
  for (size_t at = mask.next(0); at < contents.size(); at = mask.after(at)) {
    const Pid target = load<Reference>(contents, at).pid();
    if (target != kNullPid) TRY(count_reference(holders, holder, target));
  }
  return {};
}

inline Status BulkLoad::count_reference(Ghosts& holders, uint32_t holder, Pid target) {
  const uint32_t index = index_of(target);
  if (partition_of(target) != holders.staged->id || !holders.has_object(index)) {
    return count_far_reference(target);
  }
  if (holder != index) holders.flags[index] |= holder < index ? kHeldFromBelow : kHeldFromAbove;
  return {};
}

Status BulkLoad::count_far_reference(Pid target) {
  if (contains(target)) {
    partitions_.at(partition_of(target)).flags[index_of(target)] |= kCounted;
  } else if (!trusting_ && !external_pins_.contains(target)) {
    TRY(heap_.pins.require(target));
    external_pins_.try_emplace(target, heap_.pins, target);
  }
  staging_.change_count(target, 1);
  return {};
}

Status BulkLoad::write_if_complete(Ghosts& ghosts) {
  if (ghosts.is_open || ghosts.unwritten != 0) return {};
  for (const Described& type : ghosts.types) {
    save(type.descriptor, space_of(ghosts, type.index));
  }
  spare_space_ = std::exchange(ghosts.space, {});
  return staging_.write_space(*ghosts.staged, Bytes(spare_space_).first(ghosts.staged->bytes));
}

bool BulkLoad::may_hold_garbage(const Ghosts& ghosts) {
  unsigned sides = kHeldFromBelow | kHeldFromAbove;
  for (const uint8_t flags : ghosts.flags) {
    sides &= (flags & (kCounted | kIsDescriptor)) != 0 ? sides : flags;
  }
  return sides == 0;
}

}  // namespace sphere
