#include "core/images/tree/version_tree.h"

#include "store/base/checksum.h"

namespace logstor {
namespace {

constexpr uint64_t kLabelBuckets = 1 << 16;

}  // namespace

uint64_t VersionTree::bucket_of(std::string_view label) {
  return sphere::crc32c(std::as_bytes(std::span(label))) % kLabelBuckets;
}

Failure VersionTree::broken(VersionId id) {
  return fail(Fault::kDamaged, "the snapshot tree is broken at version {}", raw(id));
}

Result<std::optional<Version>> VersionTree::find(VersionId id) const {
  const Pid pid = TRY(catalog_.versions().find(raw(id)));
  if (pid == kNullPid) return std::nullopt;
  const Version version{TRY(catalog_.objects().read<VersionRecord>(pid)), id, pid};
  if (version.own_id != raw(id) || version.size > kMaxImageSize) return broken(id);
  return version;
}

Result<Version> VersionTree::read(VersionId id) const {
  const std::optional<Version> version = TRY(find(id));
  if (!version) return broken(id);
  return *version;
}

Result<std::optional<Version>> VersionTree::next_after(VersionId id) const {
  const auto item = TRY(catalog_.versions().at_or_after(uint64_t{raw(id)} + 1));
  if (!item) return std::nullopt;
  return find(static_cast<VersionId>(item->key));
}

Result<std::optional<Version>> VersionTree::latest_snapshot() const {
  for (uint64_t key = raw(kFirstHead);;) {
    const auto item = TRY(catalog_.versions().at_or_before(key - 1));
    if (!item) return std::nullopt;
    key = item->key;
    const Version version = TRY(read(static_cast<VersionId>(key)));
    if (version.is(VersionState::kSnapshot) && version.image == 0) return version;
  }
}

Result<std::optional<Version>> VersionTree::find_label(std::string_view label) const {
  for (VersionId id = TRY(first_labelled(bucket_of(label))); id != kNoVersion;) {
    const Version version = TRY(read(id));
    if (version.label_text() == label) return version;
    if (version.next_labelled >= raw(id)) return broken(id);  // Newer ones come first.
    id = version_id(version.next_labelled);
  }
  return std::nullopt;
}

Result<Pid> VersionTree::map_of(VersionId id) const {
  if (id == kNoVersion) return kNullPid;
  return TRY(read(id)).map.pid();
}

Result<Inheritance> VersionTree::inheritance_of(const Version& version) const {
  if (version.parent == 0) return Inheritance{};
  const Version parent = TRY(read(version_id(version.parent)));
  if (!parent.is(VersionState::kHidden)) return Inheritance{0, kNullPid, parent.map.pid()};
  const CatalogRecord catalog = TRY(catalog_.read());
  return Inheritance{catalog.reaping == raw(parent.id) ? catalog.reaped_leaves.value() : 0,
                     TRY(map_of(version_id(parent.parent))), parent.map.pid()};
}

Result<bool> VersionTree::is_fork(const Version& version) const {
  return version.first_child != 0 && TRY(read(version_id(version.first_child))).next_sibling != 0;
}

Result<VersionId> VersionTree::first_labelled(uint64_t bucket) const {
  const Pid pid = TRY(catalog_.labels().find(bucket));
  if (pid == kNullPid) return kNoVersion;
  return version_id(TRY(catalog_.objects().read<VersionRecord>(pid)).own_id);
}

}  // namespace logstor
