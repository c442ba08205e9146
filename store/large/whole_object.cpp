#include "store/large/whole_object.h"

#include "store/large/chunk_tree.h"

namespace sphere {
namespace {

using Location = ObjectReader::Location;

// Bounds a chain of forwards. Each evolution adds at most one.
constexpr unsigned kMaxForwards = 4096;

// The part of a range of an object that one small object holds.
struct Piece {
  Location location;
  size_t at;    // In that small object.
  size_t done;  // In the range.
  size_t count;
};

Status check_type(const ObjectReader& objects, const Location& location, const Type& type) {
  if (!has_descriptor(location.entry.shape().kind)) {
    return fail(Fault::kInvalid, "the object is not an instance of \"{}\"", type.name());
  }
  const auto found = TRY(objects.read<TypeDescriptor>(TRY(objects.descriptor_of(location))));
  if (found.fingerprint == type.fingerprint()) return {};
  return fail(
      Fault::kInvalid,
      "the object is a \"{}\" of version {} and {} bytes, which is another type than \"{}\" "
      "of version {} and {} bytes",
      std::string(found.name.data(), ::strnlen(found.name.data(), found.name.size())),
      found.version.value(), found.size.value(), type.name(), type.version(), type.size());
}

// Follows forwards, and checks the type. The caller holds ObjectReader::guard_reads().
Result<Location> resolve(const ObjectReader& objects, Subject subject) {
  for (unsigned forwards = 0; forwards <= kMaxForwards; ++forwards) {
    const Location location = TRY(objects.locate(subject.pid));
    const Kind kind = location.entry.shape().kind;
    // A write to one of these would move references without counting them.
    if (kind == kDescriptor || kind == kMixed) {
      return fail(Fault::kInvalid, "object {:#x} is one of the store's own", raw(subject.pid));
    }
    if (kind != kForward) {
      if (subject.type != nullptr) TRY(check_type(objects, location, *subject.type));
      return location;
    }
    subject.pid = TRY(objects.read<Reference>(location)).pid();
  }
  return fail(Fault::kDamaged, "object {:#x} is forwarded in a loop", raw(subject.pid));
}

Status check_range(uint64_t offset, uint64_t count, uint64_t size) {
  if (offset <= size && count <= size - offset) return {};
  return fail(Fault::kInvalid, "{} bytes at {} do not fit in an object of {}", count, offset, size);
}

Result<Location> find_chunk(const ObjectReader& objects, const LargeHead& head, uint64_t chunk) {
  Pid pid = head.tree.pid();
  for (uint64_t span = top_span(head.size); span != 0 && pid != kNullPid; span /= kChunkFanout) {
    pid = TRY(objects.read_reference(pid, chunk / span % kChunkFanout));
  }
  if (pid != kNullPid) return objects.locate(pid);
  return fail(Fault::kNotFound, "a large object has no contents, as its history was aborted");
}

// The guard_reads() guard is held throughout, which also keeps evolution from freeing the chunks.
template <class Visitor>
Status for_each_piece(const ObjectReader& objects, Subject subject, uint64_t offset, size_t size,
                      const Visitor& visit) {
  const GracePeriod::Reader places = objects.guard_reads();
  const Location first = TRY(resolve(objects, subject));
  if (!is_large(first.entry.shape().kind)) {
    TRY(check_range(offset, size, first.entry.size));
    return visit(Piece{first, offset, 0, size});
  }
  const auto head = TRY(objects.read<LargeHead>(first));
  if (head.size > kMaxLargeObjectSize) return no_such_object(first.pid);
  TRY(check_range(offset, size, head.size));
  for (size_t done = 0, count = 0; done < size; done += count) {
    const Location chunk = TRY(find_chunk(objects, head, (offset + done) / kChunkSize));
    const size_t at = (offset + done) % kChunkSize;
    count = std::min(size - done, kChunkSize - at);
    TRY(visit(Piece{chunk, chunk_header_size(chunk.entry.shape().kind) + at, done, count}));
  }
  return {};
}

// Writes a new object's contents. The object is all zeros, so leading and trailing zeros are not
// logged.
Status write_first(History& history, Pid pid, size_t offset, Bytes contents) {
  static constexpr std::array<std::byte, kMaxObjectSize> kZeros{};
  return history.write_changes(pid, offset, Bytes(kZeros).first(contents.size()), contents);
}

// An upper bound on the number of chunks, tree nodes and heads in an object of this size.
uint64_t most_pieces(uint64_t size) {
  const uint64_t chunks = divide_up(size, kChunkSize);
  return chunks + 2 * divide_up(chunks, kChunkFanout) + 2;
}

}  // namespace

Result<Layout> layout_of(const ObjectReader& objects, Subject subject) {
  const GracePeriod::Reader places = objects.guard_reads();
  const Location location = TRY(resolve(objects, subject));
  const Shape shape = location.entry.shape();
  if (is_large(shape.kind)) {
    const auto head = TRY(objects.read<LargeHead>(location));
    return Layout{Kind{head.kind.value()}, head.size, head.info};
  }
  Layout layout{shape.kind, shape.size, shape.kind == Kind::kReferences ? 0U : shape.info};
  if (shape.kind == Kind::kInstance) {
    layout.info =
        TRY(objects.read<TypeDescriptor>(TRY(objects.descriptor_of(location)))).fingerprint;
  }
  return layout;
}

Status read_object(const ObjectReader& objects, Subject subject, uint64_t offset,
                   MutableBytes out) {
  return for_each_piece(objects, subject, offset, out.size(), [&](const Piece& piece) {
    return objects.read(piece.location, piece.at, out.subspan(piece.done, piece.count));
  });
}

Result<Pid> read_object_reference(const ObjectReader& objects, Subject subject, uint64_t offset) {
  Reference reference;
  TRY(for_each_piece(objects, subject, offset, sizeof(reference),
                     [&](const Piece& piece) -> Status {
                       if (TRY(objects.references_in(piece.location)).next(piece.at) != piece.at) {
                         return fail(Fault::kInvalid, "the object has no reference at {}", offset);
                       }
                       return objects.read(piece.location, piece.at, mutable_bytes_of(reference));
                     }));
  return reference.pid();
}

Result<std::vector<Pid>> targets_in(const ObjectReader& objects, Subject subject, uint64_t offset,
                                    Bytes bytes) {
  std::vector<Pid> targets;
  TRY(for_each_piece(objects, subject, offset, bytes.size(), [&](const Piece& piece) -> Status {
    const ReferenceMask mask = TRY(objects.references_in(piece.location));
    for (size_t at = mask.next(round_up(piece.at, sizeof(Reference)));
         at + sizeof(Reference) <= piece.at + piece.count; at = mask.after(at)) {
      const Pid target = load<Reference>(bytes, piece.done + at - piece.at).pid();
      if (target != kNullPid) targets.push_back(target);
    }
    return {};
  }));
  return targets;
}

Result<Pid> create_object(History& history, const Layout& layout, Bytes contents) {
  const ExtensionSet& extensions = history.heap().extensions;
  TRY(extensions.check(layout));
  INVARIANT(contents.empty() || contents.size() == layout.size);
  const Regime regime = extensions.regime_for(layout);
  const Shape shape = first_shape(layout);
  if (!is_large(shape.kind)) {
    const Pid pid = TRY(history.allocate(shape, {regime, layout.type}));
    TRY(write_first(history, pid, 0, contents));
    return pid;
  }
  const auto create = [&](Shape piece, Bytes bytes) -> Result<Pid> {
    const size_t header = chunk_header_size(piece.kind);
    const Pid pid = TRY(history.allocate(piece, {regime, nullptr, bytes.first(header)}));
    TRY(write_first(history, pid, header, bytes.subspan(header)));
    return pid;
  };
  const Unswizzle fill = contents.empty() ? Unswizzle() : copy_of(contents);
  const Pid tree = TRY(build_chunk_tree(extensions, layout, fill, create));
  const LargeHead head = head_of(layout, kNullPid);
  const Pid pid = TRY(history.allocate(shape, {regime, layout.type, bytes_of(head)}));
  TRY(history.write_reference(pid, 0, tree));
  return pid;
}

Status write_object(History& history, Subject subject, uint64_t offset, Bytes bytes) {
  // List the pieces first, and write after the guard_reads() guard is released. A write may wait
  // for the collector, which waits for such guards, so writing under one could deadlock.
  std::vector<Piece> pieces;
  TRY(for_each_piece(history.objects(), subject, offset, bytes.size(), [&](const Piece& piece) {
    pieces.push_back(piece);
    return Status();
  }));
  for (const Piece& piece : pieces) {
    TRY(history.write(piece.location.pid, piece.at, bytes.subspan(piece.done, piece.count)));
  }
  return {};
}

uint64_t scalar_log_cost(const LogCosts& costs, uint64_t size) {
  if (size <= kMaxObjectSize) {
    return costs.allocate(Shape::scalar(static_cast<uint32_t>(size))) + costs.write(size);
  }
  const uint64_t each = costs.allocate(Shape::scalar(kChunkSize)) +
                        costs.write(sizeof(Reference) + sizeof(LargeHead), 1);
  return costs.write(size) + most_pieces(size) * each;
}

uint64_t scalar_space(uint64_t size) {
  if (size <= kMaxObjectSize) return footprint(size);
  return footprint(size) + footprint(sizeof(LargeHead)) +
         most_pieces(size) * footprint(sizeof(Reference));
}

}  // namespace sphere
