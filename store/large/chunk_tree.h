// The storage of a large object, one of more than kMaxObjectSize bytes. Its contents are cut into
// chunks of kChunkSize. The chunks are the leaves of a tree of reference arrays, and a LargeHead
// refers to the top of that tree. Each of these pieces is a small object that says where its own
// references are, so the collectors and the log need no special case for large objects.
//
// These functions keep no state and take no locks.
#pragma once

#include "store/object/extension_set.h"

namespace sphere {

constexpr uint64_t kChunkSize = 3968;  // A chunk and its mask still fit in a small object.
constexpr uint64_t kChunkFanout = kChunkSize / sizeof(Reference);

// How many chunks one slot of the top node covers.
constexpr uint64_t top_span(uint64_t object_size) {
  uint64_t span = 1;
  while (span * kChunkFanout < divide_up(object_size, kChunkSize)) span *= kChunkFanout;
  return span;
}

// Returns the offset in a chunk at which the object's data starts. A kMixed chunk starts with a
// mask that says which of its words are references.
constexpr size_t chunk_header_size(Kind kind) { return kind == kMixed ? sizeof(ReferenceMask) : 0; }

// Returns the shape (kind and size) of the piece that the object's PID (object id) names: the
// object itself if it is small, or else its head. For an instance of a Type, the caller must still
// set `info` to the index of the type's descriptor in the partition.
inline Shape first_shape(const Layout& layout) {
  if (layout.size > kMaxObjectSize) {
    return {layout.kind == Kind::kInstance ? kLargeInstance : kLarge, sizeof(LargeHead), 0};
  }
  const uint64_t info =
      layout.kind == Kind::kReferences ? layout.size / sizeof(Reference) : layout.info;
  return {layout.kind, static_cast<uint32_t>(layout.size), static_cast<uint16_t>(info)};
}
// Returns the head of a large object whose top tree node is `tree`.
inline LargeHead head_of(const Layout& layout, Pid tree) {
  return {Reference(tree), layout.size, layout.info, raw(layout.kind), {}};
}

// Stores one piece as a small object, and returns its PID.
using CreatePiece = std::function<Result<Pid>(Shape shape, Bytes contents)>;
// Calls `create` for each chunk and tree node, children first, and returns the top node's PID. The
// layout must have passed ExtensionSet::check(). The caller creates the head. `fill` supplies the
// contents. If `fill` is empty, they are all zeros. Fails only if `create` does, and does not
// remove the pieces that were already created.
Result<Pid> build_chunk_tree(const ExtensionSet& extensions, const Layout& layout,
                             const Unswizzle& fill, const CreatePiece& create);

// Returns a fill callback that copies from `contents`, which must outlive the callback.
inline Unswizzle copy_of(Bytes contents) {
  return [contents](uint64_t offset, MutableBytes part) {
    copy_bytes(contents.subspan(offset, part.size()), part);
  };
}

}  // namespace sphere
