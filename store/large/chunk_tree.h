// How a large object is stored: a LargeHead, over a tree of reference arrays, over chunks. Each
// piece is a small object that says where its own references are, so the collectors and the log
// treat it like any other.
#pragma once

#include "store/object/extension_set.h"

namespace sphere {

constexpr uint64_t kChunkSize = 3968;  // With its mask, it still fits in a small object.
constexpr uint64_t kChunkFanout = kChunkSize / sizeof(Reference);

// How many chunks one slot of the top node covers.
constexpr uint64_t top_span(uint64_t object_size) {
  uint64_t span = 1;
  while (span * kChunkFanout < divide_up(object_size, kChunkSize)) span *= kChunkFanout;
  return span;
}

// Where a chunk's share of the object starts in it.
constexpr size_t chunk_header_size(Kind kind) { return kind == kMixed ? sizeof(ReferenceMask) : 0; }

// The shape of the object itself, or of its head. An instance's info is left to fill in.
inline Shape first_shape(const Layout& layout) {
  if (layout.size > kMaxObjectSize) {
    return {layout.kind == Kind::kInstance ? kLargeInstance : kLarge, sizeof(LargeHead), 0};
  }
  const uint64_t info =
      layout.kind == Kind::kReferences ? layout.size / sizeof(Reference) : layout.info;
  return {layout.kind, static_cast<uint32_t>(layout.size), static_cast<uint16_t>(info)};
}
inline LargeHead head_of(const Layout& layout, Pid tree) {
  return {Reference(tree), layout.size, layout.info, raw(layout.kind), {}};
}

// Creates the chunks and then the nodes above them, and returns the top one. Without `fill`, the
// object is all zeros.
using CreatePiece = std::function<Result<Pid>(Shape shape, Bytes contents)>;
Result<Pid> build_chunk_tree(const ExtensionSet& extensions, const Layout& layout,
                             const Unswizzle& fill, const CreatePiece& create);

// Fills an object with a copy of `contents`.
inline Unswizzle copy_of(Bytes contents) {
  return [contents](uint64_t offset, MutableBytes part) {
    copy_bytes(contents.subspan(offset, part.size()), part);
  };
}

}  // namespace sphere
