#include "store/bulk/bulk_load.h"

#include <algorithm>

#include "store/large/chunk_tree.h"

namespace sphere {

Result<Pid> BulkLoad::allocate(const Layout& layout) {
  TRY(heap_.extensions.check(layout));
  const Shape shape = first_shape(layout);
  const Pid pid = TRY(place({heap_.extensions.regime_for(layout), false}, shape, layout.type));
  if (is_large(shape.kind)) large_.emplace(pid, layout);
  return pid;
}

Status BulkLoad::first_write(Pid pid, const Unswizzle& fill) {
  Ghosts& ghosts = *TRY(unwritten(pid));
  if (!is_large(ghosts.staged->entries[index_of(pid)].shape().kind)) {
    return write_piece(ghosts, index_of(pid), [&](MutableBytes all) { fill(0, all); });
  }
  const Layout layout = large_.extract(pid).mapped();
  const auto create = [&](Shape shape, Bytes contents) -> Result<Pid> {
    const Pid piece = TRY(place({regime_of(partition_of(pid)), true}, shape, nullptr));
    TRY(first_write(piece, contents));
    return piece;
  };
  const Pid tree = TRY(build_chunk_tree(heap_.extensions, layout, fill, create));
  return write_piece(ghosts, index_of(pid),
                     [&](MutableBytes all) { save(head_of(layout, tree), all); });
}

Status BulkLoad::first_write(Pid pid, Bytes contents) {
  Ghosts& ghosts = *TRY(unwritten(pid));
  const Shape shape = ghosts.staged->entries[index_of(pid)].shape();
  const uint64_t size = is_large(shape.kind) ? large_.at(pid).size : shape.size;
  if (contents.size() != size) {
    return fail(Fault::kInvalid, "the first write of an object of {} bytes has {}", size,
                contents.size());
  }
  if (is_large(shape.kind)) return first_write(pid, copy_of(contents));
  return write_piece(ghosts, index_of(pid), [&](MutableBytes all) { copy_bytes(contents, all); });
}

Result<Pid> BulkLoad::create(const Layout& layout, Bytes contents) {
  const Pid pid = TRY(allocate(layout));
  TRY(first_write(pid, contents));
  return pid;
}

bool BulkLoad::contains(Pid pid) const {
  const auto found = partitions_.find(partition_of(pid));
  return found != partitions_.end() && index_of(pid) < found->second.flags.size() &&
         found->second.staged->entries[index_of(pid)].shape().kind != kDescriptor;
}

Status BulkLoad::finish() {
  open_.clear();
  for (auto& [id, ghosts] : partitions_) {
    if (ghosts.unwritten != 0) {
      return fail(Fault::kInvalid, "every object of a load needs its first write");
    }
    if (std::exchange(ghosts.is_open, false)) TRY(write_if_complete(ghosts));
    ghosts.staged->suspect = may_hold_garbage(ghosts);
  }
  return staging_.flush();
}

Result<Pid> BulkLoad::place(Stream stream, Shape shape, const Type* type) {
  Ghosts*& ghosts = open_[stream];
  if (ghosts != nullptr) {
    PartitionFill fill = ghosts->staged->fill();
    fill.bytes += shape.padded_size() + kDescriptorShape.size;
    fill.entries += 2;
    if (!PartitionLayout(heap_.geometry, ghosts->staged->block).holds(fill)) {
      ghosts->is_open = false;
      TRY(write_if_complete(*std::exchange(ghosts, nullptr)));
    }
  }
  if (ghosts == nullptr) {
    StagedPartition* staged = TRY(staging_.add_new(stream.first));
    ghosts = &partitions_.try_emplace(staged->id, Ghosts{staged}).first->second;
  }
  if (has_descriptor(shape.kind)) {
    auto found = std::ranges::find_if(ghosts->descriptors, [&](const auto& each) {
      return each.second.fingerprint == type->fingerprint();
    });
    if (found == ghosts->descriptors.end()) {
      found = ghosts->descriptors.emplace(found, add_entry(*ghosts, kDescriptorShape),
                                          TypeDescriptor::of(*type));
      ghosts->flags.back() = kWritten | kHeldFromBelow | kHeldFromAbove;
    }
    shape.info = static_cast<uint16_t>(found->first);
  }
  ++ghosts->unwritten;
  return pid_at(ghosts->staged->id, add_entry(*ghosts, shape));
}

uint32_t BulkLoad::add_entry(Ghosts& ghosts, Shape shape) {
  StagedPartition& staged = *ghosts.staged;
  staged.entries.push_back({staged.bytes, shape.size, raw(shape.kind), 0, shape.info, 0});
  staged.bytes += shape.padded_size();
  ghosts.flags.push_back(0);
  return static_cast<uint32_t>(staged.entries.size() - 1);
}

Result<BulkLoad::Ghosts*> BulkLoad::unwritten(Pid pid) {
  const auto found = partitions_.find(partition_of(pid));
  if (found == partitions_.end() || index_of(pid) >= found->second.flags.size() ||
      (found->second.flags[index_of(pid)] & kWritten) != 0) {
    return fail(Fault::kInvalid, "object {:#x} is not of this load, or was written before",
                raw(pid));
  }
  return &found->second;
}

template <class Fill>
Status BulkLoad::write_piece(Ghosts& ghosts, uint32_t index, const Fill& fill) {
  if (ghosts.space.empty()) {
    ghosts.space = std::exchange(spare_space_, {});
    ghosts.space.assign(heap_.geometry.pages_per_block() * kPagePayload, std::byte{0});
  }
  const IndirectoryEntry entry = ghosts.staged->entries[index];
  const MutableBytes contents = MutableBytes(ghosts.space).subspan(entry.offset, entry.size);
  fill(contents);
  const ReferenceMask mask = TRY(heap_.extensions.references_in(
      index, entry.shape(), [&](uint32_t holder, size_t /*offset*/) -> Result<ReferenceMask> {
        if (holder == index) return load<ReferenceMask>(contents);
        const auto described = [&](const auto& each) { return each.first == holder; };
        return std::ranges::find_if(ghosts.descriptors, described)->second.references;
      }));
  for (size_t at = mask.next(0); at < contents.size(); at = mask.after(at)) {
    const Pid target = load<Reference>(contents, at).pid();
    if (target != kNullPid) TRY(count_reference(ghosts, index, target));
  }
  ghosts.flags[index] |= kWritten;
  --ghosts.unwritten;
  return write_if_complete(ghosts);
}

Status BulkLoad::count_reference(Ghosts& holders, uint32_t holder, Pid target) {
  const uint32_t index = index_of(target);
  if (partition_of(target) == holders.staged->id && index < holders.flags.size()) {
    if (holder != index) holders.flags[index] |= holder < index ? kHeldFromBelow : kHeldFromAbove;
    return {};
  }
  if (!trusting_ && !contains(target) && !outsiders_.contains(target)) {
    TRY(heap_.pins.require(target));
    outsiders_.try_emplace(target, heap_.pins, target);
  }
  staging_.change_count(target, 1);
  return {};
}

Status BulkLoad::write_if_complete(Ghosts& ghosts) {
  if (ghosts.is_open || ghosts.unwritten != 0) return {};
  for (const auto& [index, descriptor] : ghosts.descriptors) {
    save(descriptor, ghosts.space, ghosts.staged->entries[index].offset);
  }
  spare_space_ = std::exchange(ghosts.space, {});
  return staging_.write_space(*ghosts.staged, Bytes(spare_space_).first(ghosts.staged->bytes));
}

bool BulkLoad::may_hold_garbage(const Ghosts& ghosts) {
  unsigned sides = kHeldFromBelow | kHeldFromAbove;
  for (size_t index = 0; index < ghosts.flags.size(); ++index) {
    if (ghosts.staged->entries[index].count == 0) sides &= ghosts.flags[index];
  }
  return sides == 0;
}

}  // namespace sphere
