#include "store/large/chunk_tree.h"

namespace sphere {
namespace {

struct Builder {
  const ExtensionSet& extensions;
  const Layout& layout;
  const Unswizzle& fill;
  const CreatePiece& create;

  Result<Pid> chunk(uint64_t offset) const {
    const auto size = static_cast<uint32_t>(std::min(kChunkSize, layout.size - offset));
    const ReferenceMask references = extensions.references_in(layout, offset, size);
    const auto words = static_cast<uint16_t>(size / sizeof(Reference));
    Shape shape{kMixed, size + uint32_t{sizeof(ReferenceMask)}, 0};
    if (references.empty()) {
      shape = Shape::scalar(size);
    } else if (references == ReferenceMask::leading(words)) {
      shape = Shape::napier(words, size);
    }
    alignas(kReferenceSize) std::array<std::byte, kMaxObjectSize> buffer{};
    const MutableBytes contents = MutableBytes(buffer).first(shape.size);
    if (shape.kind == kMixed) {
      ReferenceMask shifted;
      for (size_t at = references.next(0); at < size; at = references.after(at)) {
        shifted.add(sizeof(ReferenceMask) + at);
      }
      save(shifted, contents);
    }
    if (fill) fill(offset, contents.last(size));
    return create(shape, contents);
  }

  // Each child covers `span` chunks.
  Result<Pid> node(uint64_t offset, uint64_t span) const {
    std::vector<Reference> children;
    for (; offset < layout.size && children.size() < kChunkFanout; offset += span * kChunkSize) {
      children.emplace_back(TRY(span == 1 ? chunk(offset) : node(offset, span / kChunkFanout)));
    }
    return create(Shape::reference_array(static_cast<uint16_t>(children.size())),
                  std::as_bytes(std::span(children)));
  }
};

}  // namespace

Result<Pid> build_chunk_tree(const ExtensionSet& extensions, const Layout& layout,
                             const Unswizzle& fill, const CreatePiece& create) {
  return Builder{extensions, layout, fill, create}.node(0, top_span(layout.size));
}

}  // namespace sphere
