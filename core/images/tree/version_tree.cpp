#include "core/images/tree/version_tree.h"

#include "store/base/checksum.h"

namespace logstor {
namespace {

constexpr uint64_t kLabelBuckets = 1 << 16;
// A scan gives up after this many, because a damaged index can lead to a bad record from every id.
constexpr uint32_t kMostScanFailures = 4096;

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

Result<std::optional<Version>> VersionTree::next_before(VersionId id) const {
  const auto item = TRY(catalog_.versions().at_or_before(uint64_t{raw(id)} - 1));
  if (!item) return std::nullopt;
  return TRY(read(static_cast<VersionId>(item->key)));
}

std::optional<Version> VersionTree::next(VersionScan& scan) const {
  const auto note = [&](const Error& error) {
    if (scan.damage) scan.damage = Failure(error);
    ++scan.failures;
  };
  while (scan.next_id < scan.end_id && scan.failures < kMostScanFailures) {
    const auto item = catalog_.versions().at_or_after(scan.next_id);
    if (!item) {
      // A node of the index is unreadable. Try from the next node on, if that can have any id.
      if (const auto record = catalog_.read(); record) {
        const bool of_heads = scan.next_id >= raw(kFirstHead);
        if (scan.next_id > (of_heads ? record->last_head : record->last_snapshot)) break;
      }
      note(item.error());
      scan.next_id = sphere::round_up(scan.next_id + 1, kFanout);
      continue;
    }
    if (!*item || (*item)->key >= scan.end_id) break;
    scan.next_id = (*item)->key + 1;
    const Result<Version> version = read(static_cast<VersionId>((*item)->key));
    if (version) return *version;
    note(version.error());
  }
  scan.next_id = scan.end_id;
  return std::nullopt;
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

// Each rollback to a snapshot gives it another child, so the list can be very long.
Result<VersionId> VersionTree::sibling_before(const Version& version) const {
  if (version.parent == 0) return kNoVersion;
  const VersionId first = version_id(TRY(read(version_id(version.parent))).first_child);
  if (first == version.id) return kNoVersion;
  const Result<Version> hinted = read(version_id(version.previous_sibling));
  if (hinted && hinted->parent == version.parent && hinted->next_sibling == raw(version.id))
    return hinted->id;
  return find_before(first, &VersionRecord::next_sibling, version.id);
}

Result<VersionId> VersionTree::find_before(VersionId first, Link link, VersionId target) const {
  const uint64_t most = TRY(catalog_.objects().most_objects(sizeof(VersionRecord)));
  for (uint64_t steps = 0; steps < most; ++steps) {
    const VersionId next = version_id(TRY(read(first)).*link);
    if (next == target) return first;
    first = next;
  }
  return broken(target);
}

Result<VersionId> VersionTree::first_labelled(uint64_t bucket) const {
  const Pid pid = TRY(catalog_.labels().find(bucket));
  if (pid == kNullPid) return kNoVersion;
  return version_id(TRY(catalog_.objects().read<VersionRecord>(pid)).own_id);
}

}  // namespace logstor
