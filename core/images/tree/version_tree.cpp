#include "core/images/tree/version_tree.h"

#include "store/base/checksum.h"

namespace logstor {
namespace {

constexpr uint64_t kLabelBuckets = 1 << 16;

uint64_t bucket_of(std::string_view label) {
  return sphere::crc32c(std::as_bytes(std::span(label))) % kLabelBuckets;
}

Failure broken(VersionId id) {
  return fail(Fault::kDamaged, "the snapshot tree is broken at version {}", raw(id));
}

}  // namespace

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

Result<Version> VersionTree::add_head(History& history, const std::optional<Version>& parent,
                                      uint64_t size, Time now) const {
  const uint32_t last = TRY(catalog_.read()).last_head;
  if (last == UINT32_MAX)
    return fail(Fault::kTooLarge, "the store has used all its branch numbers");
  const VersionId id = last == 0 ? kFirstHead : VersionId{last + 1};
  VersionRecord record{};
  record.state = raw(VersionState::kHead);
  record.size = size;
  record.created = record.modified = stored_time(now);
  if (parent) {
    record.map = parent->map;
    record.mapped_blocks = parent->mapped_blocks;
    record.parent = raw(parent->id);
    record.next_sibling = parent->first_child;
    TRY(modify(history, parent->id, [&](VersionRecord& r) { r.first_child = raw(id); }));
  }
  TRY(catalog_.modify(history, [&](CatalogRecord& r) { r.last_head = raw(id); }));
  return insert(history, id, record);
}

Result<Version> VersionTree::assign_head(History& history, VersionId head, VersionId image,
                                         std::string_view name) const {
  TRY(modify(history, head, [&](VersionRecord& r) {
    r.image = raw(image);
    r.flags = name.empty() ? kScratch : 0;
    r.set_label(name);
  }));
  if (!name.empty()) TRY(catalog_.modify(history, [](CatalogRecord& r) { r.clone_count += 1; }));
  return read(head);
}

Result<VersionId> VersionTree::add_snapshot(History& history, VersionId head,
                                            const NewSnapshot& wanted) const {
  const std::string& label = wanted.label;
  const VersionId id{TRY(catalog_.read()).last_snapshot + 1};
  if (id == kFirstHead)
    return fail(Fault::kTooLarge, "the store has used all its snapshot numbers");
  const Version source = TRY(read(head));
  VersionRecord record = static_cast<const VersionRecord&>(source);
  record.state = raw(VersionState::kSnapshot);
  record.created = stored_time(wanted.created.value_or(std::chrono::system_clock::now()));
  record.first_child = raw(head);
  record.flags = wanted.flags;
  record.identity = wanted.identity;
  record.alias = wanted.alias;
  if (source.has(kScratch)) record.image = 0;
  record.set_label(label);
  if (!label.empty()) record.next_labelled = raw(TRY(first_labelled(bucket_of(label))));

  const Pid pid = TRY(insert(history, id, record)).pid;
  if (!label.empty()) TRY(catalog_.labels().put(history, bucket_of(label), pid));
  TRY(replace_child(history, source, id));
  TRY(modify(history, head, [&](VersionRecord& r) {
    r.parent = raw(id);
    r.next_sibling = 0;
  }));
  TRY(catalog_.modify(history, [&](CatalogRecord& r) {
    r.last_snapshot = raw(id);
    r.snapshot_count += 1;
  }));
  return id;
}

Status VersionTree::hide(History& history, VersionId id) const {
  const Version version = TRY(read(id));
  if (version.is_labelled()) TRY(remove_label(history, version));
  TRY(modify(history, id, [](VersionRecord& r) {
    r.state = raw(VersionState::kHidden);
    r.next_labelled = 0;
    r.set_label({});
  }));
  TRY(catalog_.modify(history, [&](CatalogRecord& r) {
    if (version.is(VersionState::kSnapshot)) r.snapshot_count -= 1;
    if (version.is_clone()) r.clone_count -= 1;
    r.hidden_count += 1;
  }));
  return TRY(is_fork(version)) ? Status() : queue_for_deletion(history, id);
}

Status VersionTree::remove(History& history, VersionId id) const {
  const Version version = TRY(read(id));
  const VersionId child = version_id(version.first_child);
  const VersionId parent = version_id(version.parent);
  const bool parent_was_fork = parent != kNoVersion && TRY(is_fork(TRY(read(parent))));
  if (child != kNoVersion) {
    TRY(modify(history, child, [&](VersionRecord& r) {
      r.parent = version.parent;
      r.next_sibling = version.next_sibling;
    }));
  }
  TRY(replace_child(history, version,
                    child != kNoVersion ? child : version_id(version.next_sibling)));
  TRY(catalog_.versions().put(history, raw(id), kNullPid));
  TRY(catalog_.modify(history, [](CatalogRecord& r) { r.hidden_count -= 1; }));
  if (!parent_was_fork) return {};
  const Version above = TRY(read(parent));
  return above.is(VersionState::kHidden) && !TRY(is_fork(above))
             ? queue_for_deletion(history, parent)
             : Status();
}

Status VersionTree::restore(History& history, Version version) const {
  const VersionId parent = version_id(version.parent);
  const uint64_t bucket = bucket_of(version.label_text());
  version.first_child = version.next_pending_deletion = 0;
  version.next_sibling = parent != kNoVersion ? TRY(read(parent)).first_child : Le32{0};
  version.next_labelled = version.is_labelled() ? raw(TRY(first_labelled(bucket))) : 0;
  if (version.pid == kNullPid) version.pid = TRY(history.allocate(kVersionShape));
  TRY(history.modify<VersionRecord>(version.pid, [&](VersionRecord& r) { r = version; }));
  TRY(catalog_.versions().put(history, raw(version.id), version.pid));
  if (version.is_labelled()) TRY(catalog_.labels().put(history, bucket, version.pid));
  if (parent != kNoVersion) {
    TRY(modify(history, parent, [&](VersionRecord& r) { r.first_child = raw(version.id); }));
  }
  return catalog_.modify(history, [&](CatalogRecord& r) {
    if (version.is(VersionState::kSnapshot)) r.snapshot_count += 1;
    if (version.is(VersionState::kHidden)) r.hidden_count += 1;
    if (version.is_clone()) r.clone_count += 1;
  });
}

Status VersionTree::modify(History& history, VersionId id, const Change& change) const {
  return history.modify<VersionRecord>(TRY(read(id)).pid, change);
}

uint64_t VersionTree::change_log_cost(const LogCosts& costs) {
  return costs.allocate(kVersionShape) + 2 * ReferenceTree::put_log_cost(costs) +
         8 * costs.write(sizeof(VersionRecord), 1, 1);
}

Result<Version> VersionTree::insert(History& history, VersionId id,
                                    const VersionRecord& record) const {
  VersionRecord numbered = record;
  numbered.own_id = raw(id);
  const Pid pid = TRY(history.create(kVersionShape, numbered));
  TRY(catalog_.versions().put(history, raw(id), pid));
  return Version{numbered, id, pid};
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

Status VersionTree::replace_child(History& history, const Version& child,
                                  VersionId successor) const {
  const VersionId parent = version_id(child.parent);
  if (parent == kNoVersion) return {};
  const VersionId first = version_id(TRY(read(parent)).first_child);
  if (first == child.id) {
    return modify(history, parent, [&](VersionRecord& r) { r.first_child = raw(successor); });
  }
  return modify(history, TRY(find_before(first, &VersionRecord::next_sibling, child.id)),
                [&](VersionRecord& r) { r.next_sibling = raw(successor); });
}

Result<VersionId> VersionTree::first_labelled(uint64_t bucket) const {
  const Pid pid = TRY(catalog_.labels().find(bucket));
  if (pid == kNullPid) return kNoVersion;
  return version_id(TRY(catalog_.objects().read<VersionRecord>(pid)).own_id);
}

Status VersionTree::remove_label(History& history, const Version& version) const {
  const uint64_t bucket = bucket_of(version.label_text());
  const VersionId next = version_id(version.next_labelled);
  const VersionId first = TRY(first_labelled(bucket));
  if (first == version.id) {
    const Pid successor = next == kNoVersion ? kNullPid : TRY(read(next)).pid;
    return catalog_.labels().put(history, bucket, successor);
  }
  return modify(history, TRY(find_before(first, &VersionRecord::next_labelled, version.id)),
                [&](VersionRecord& r) { r.next_labelled = raw(next); });
}

Status VersionTree::queue_for_deletion(History& history, VersionId id) const {
  const Le32 first = TRY(catalog_.read()).pending_deletion;
  TRY(modify(history, id, [&](VersionRecord& r) { r.next_pending_deletion = first; }));
  return catalog_.modify(history, [&](CatalogRecord& r) { r.pending_deletion = raw(id); });
}

}  // namespace logstor
