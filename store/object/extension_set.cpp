#include "store/object/extension_set.h"

#include <algorithm>
#include <cstring>

#include "store/journal/virtual_log.h"

namespace sphere {
namespace {

Status check_type(const Type& type) {
  if (type.name().empty() || type.name().size() > Type::kMaxNameSize || type.size() == 0) {
    return fail(Fault::kInvalid, "type \"{}\" needs a name of 1 to {} bytes, and a size",
                type.name(), Type::kMaxNameSize);
  }
  for (const uint64_t offset : type.references()) {
    if (offset % kReferenceSize != 0 || offset / kReferenceSize >= type.size() / kReferenceSize) {
      return fail(Fault::kInvalid, "type \"{}\" has a reference at {}, unaligned or past its end",
                  type.name(), offset);
    }
  }
  return {};
}

}  // namespace

Status ExtensionSet::check(const StoreOptions& options) {
  for (const auto& [kind, name, is_reference] : options.kinds) {
    if (kind < kFirstOwnKind || kind > kLastOwnKind || !is_reference || name.empty() ||
        name.size() > KindDefinition::kMaxNameSize || name.find('\0') != std::string::npos ||
        std::ranges::count(options.kinds, kind, &KindDefinition::kind) != 1) {
      return fail(Fault::kInvalid,
                  "kind {} needs a number of its own from {} to {}, a name of 1 to {} bytes, and "
                  "is_reference",
                  raw(kind), raw(kFirstOwnKind), raw(kLastOwnKind), KindDefinition::kMaxNameSize);
    }
  }
  for (const RegimeDefinition& each : options.regimes) {
    if (each.regime < kFirstOwnRegime || each.regime > kLastOwnRegime || !each.takes ||
        std::ranges::count(options.regimes, each.regime, &RegimeDefinition::regime) != 1) {
      return fail(Fault::kInvalid, "regime {} needs a number of its own from {} to {}, and takes",
                  raw(each.regime), raw(kFirstOwnRegime), raw(kLastOwnRegime));
    }
  }
  return {};
}

Status ExtensionSet::agree_with_store(Journal& journal) const {
  const auto stored = TRY(journal.cache().read<KindNames>(kKindNamesPlace));
  KindNames defined{};
  for (const KindDefinition& each : kinds_) {
    std::ranges::copy(each.name, defined[raw(each.kind) - raw(kFirstOwnKind)].begin());
  }
  for (size_t i = 0; i < stored.size(); ++i) {
    if (stored[i][0] == 0 || stored[i] == defined[i]) continue;
    return fail(Fault::kUnsupported, "the store has kind {} as \"{}\"; define it so to open it",
                raw(kFirstOwnKind) + i,
                std::string(stored[i].data(), ::strnlen(stored[i].data(), stored[i].size())));
  }
  if (stored == defined) return {};
  const auto log = TRY(VirtualLog::begin(journal, journal.update_cost(sizeof(defined))));
  TRY(log->write(kKindNamesPlace, bytes_of(defined)));
  return log->commit();
}

Status ExtensionSet::check(const Layout& layout) const {
  if (layout.size > kMaxLargeObjectSize) {
    return fail(Fault::kTooLarge, "an object cannot be larger than 1 TiB");
  }
  const auto require = [](bool holds, std::string_view rule) {
    return holds ? Status() : fail(Fault::kInvalid, "{}", rule);
  };
  switch (layout.kind) {
    case Kind::kScalar:
      return require(layout.info == 0, "a scalar has no info");
    case Kind::kReferences:
      return require(layout.info == 0 && layout.size % kReferenceSize == 0,
                     "an array of references has whole references, and no info");
    case Kind::kNapier:
      return require(layout.info <= layout.size / kReferenceSize,
                     "an object must be large enough for its references");
    case Kind::kInstance:
      TRY(require(layout.type != nullptr && layout.size == layout.type->size() &&
                      layout.info == layout.type->fingerprint(),
                  "an instance needs its type: use Layout::instance()"));
      return check_type(*layout.type);
  }
  if (find(layout.kind) == nullptr) {
    return fail(Fault::kInvalid, "kind {} is not defined in the options", raw(layout.kind));
  }
  return require(layout.info <= UINT16_MAX, "a program's own kind has only 16 bits of info");
}

Regime ExtensionSet::regime_for(const Layout& layout) const {
  for (const RegimeDefinition& each : regimes_) {
    if (each.takes(layout)) return each.regime;
  }
  return Regime::kSmallObjects;
}

const RegimeDefinition* ExtensionSet::find(Regime regime) const {
  const auto found = std::ranges::find(regimes_, regime, &RegimeDefinition::regime);
  return found != regimes_.end() ? &*found : nullptr;
}

const KindDefinition* ExtensionSet::find(Kind kind) const {
  const auto found = std::ranges::find(kinds_, kind, &KindDefinition::kind);
  return found != kinds_.end() ? &*found : nullptr;
}

ReferenceMask ExtensionSet::references_in(const Layout& layout, uint64_t offset,
                                          size_t size) const {
  const uint64_t words = size / kReferenceSize;
  ReferenceMask mask;
  switch (layout.kind) {
    case Kind::kScalar:
      return mask;
    case Kind::kReferences:
      return ReferenceMask::leading(words);
    case Kind::kNapier:
      return ReferenceMask::leading(
          std::min(words, layout.info - std::min(layout.info, offset / kReferenceSize)));
    case Kind::kInstance: {
      const std::vector<uint64_t>& all = layout.type->references();
      for (auto it = std::ranges::lower_bound(all, offset); it != all.end() && *it < offset + size;
           ++it) {
        mask.add(*it - offset);
      }
      return mask;
    }
  }
  const KindDefinition& definition = *find(layout.kind);
  for (size_t at = 0; at < words * kReferenceSize; at += kReferenceSize) {
    if (definition.is_reference(layout, offset + at)) mask.add(at);
  }
  return mask;
}

Result<ReferenceMask> ExtensionSet::implied_references(const Shape& shape) const {
  if (shape.kind == kDescriptor) return ReferenceMask();
  if (is_indirect(shape.kind)) return ReferenceMask::leading(1);
  if (shape.kind >= kFirstOwnKind && find(shape.kind) == nullptr) {
    return fail(Fault::kDamaged, "an object has the unknown kind {}", raw(shape.kind));
  }
  return references_in(Layout{shape.kind, shape.size, shape.info}, 0, shape.size);
}

}  // namespace sphere
