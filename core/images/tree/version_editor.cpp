#include "core/images/tree/version_editor.h"

#include "core/images/tree/ceph_name.h"

namespace logstor {

Result<Version> VersionEditor::add_head(const std::optional<Version>& parent, uint64_t size,
                                        Time now) const {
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
    TRY(modify(parent->id, [&](VersionRecord& r) { r.first_child = raw(id); }));
    TRY(hint_at_sibling(version_id(parent->first_child), id));
  }
  TRY(catalog_.modify(history_, [&](CatalogRecord& r) { r.last_head = raw(id); }));
  return insert(id, record);
}

Status VersionEditor::assign_disk_head(VersionId head) const {
  return catalog_.modify(history_, [&](CatalogRecord& r) { r.disk = raw(head); });
}

Result<Version> VersionEditor::assign_head(VersionId head, VersionId image,
                                           std::string_view name) const {
  TRY(modify(head, [&](VersionRecord& r) {
    r.image = raw(image);
    r.flags = name.empty() ? kScratch : 0;
    r.set_label(name);
  }));
  if (!name.empty()) TRY(catalog_.modify(history_, [](CatalogRecord& r) { r.clone_count += 1; }));
  return read(head);
}

Result<VersionId> VersionEditor::add_snapshot(VersionId head, const NewSnapshot& wanted) const {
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
  if (source.has(kScratch)) record.image = 0;
  record.set_label(label);
  set_ceph_name(record, wanted.alias, wanted.ceph_name);
  if (!label.empty()) record.next_labelled = raw(TRY(first_labelled(bucket_of(label))));

  const Pid pid = TRY(insert(id, record)).pid;
  if (!label.empty()) TRY(catalog_.labels().put(history_, bucket_of(label), pid));
  TRY(replace_child(source, id));
  TRY(modify(head, [&](VersionRecord& r) {
    r.parent = raw(id);
    r.next_sibling = 0;
  }));
  TRY(catalog_.modify(history_, [&](CatalogRecord& r) {
    r.last_snapshot = raw(id);
    r.snapshot_count += 1;
  }));
  return id;
}

Status VersionEditor::hide(VersionId id) const {
  const Version version = TRY(read(id));
  if (version.is_labelled()) TRY(remove_label(version));
  TRY(modify(id, [](VersionRecord& r) {
    r.state = raw(VersionState::kHidden);
    r.next_labelled = 0;
    r.set_label({});
  }));
  TRY(catalog_.modify(history_, [&](CatalogRecord& r) {
    if (version.is(VersionState::kSnapshot)) r.snapshot_count -= 1;
    if (version.is_clone()) r.clone_count -= 1;
    r.hidden_count += 1;
  }));
  return TRY(is_fork(version)) ? Status() : queue_for_deletion(id);
}

Status VersionEditor::remove(VersionId id) const {
  const Version version = TRY(read(id));
  const VersionId child = version_id(version.first_child);
  const VersionId parent = version_id(version.parent);
  const bool parent_was_fork = parent != kNoVersion && TRY(is_fork(TRY(read(parent))));
  if (child != kNoVersion) {
    TRY(modify(child, [&](VersionRecord& r) {
      r.parent = version.parent;
      r.next_sibling = version.next_sibling;
    }));
  }
  TRY(replace_child(version, child != kNoVersion ? child : version_id(version.next_sibling)));
  TRY(catalog_.versions().put(history_, raw(id), kNullPid));
  TRY(catalog_.modify(history_, [](CatalogRecord& r) { r.hidden_count -= 1; }));
  if (!parent_was_fork) return {};
  const Version above = TRY(read(parent));
  return above.is(VersionState::kHidden) && !TRY(is_fork(above)) ? queue_for_deletion(parent)
                                                                 : Status();
}

Status VersionEditor::restore(Version version) const {
  const VersionId parent = version_id(version.parent);
  const uint64_t bucket = bucket_of(version.label_text());
  version.first_child = version.next_pending_deletion = 0;
  version.next_sibling = parent != kNoVersion ? TRY(read(parent)).first_child : Le32{0};
  version.next_labelled = version.is_labelled() ? raw(TRY(first_labelled(bucket))) : 0;
  if (version.pid == kNullPid) version.pid = TRY(history_.allocate(kVersionShape));
  TRY(history_.modify<VersionRecord>(version.pid, [&](VersionRecord& r) { r = version; }));
  TRY(catalog_.versions().put(history_, raw(version.id), version.pid));
  if (version.is_labelled()) TRY(catalog_.labels().put(history_, bucket, version.pid));
  if (parent != kNoVersion) {
    TRY(modify(parent, [&](VersionRecord& r) { r.first_child = raw(version.id); }));
  }
  return catalog_.modify(history_, [&](CatalogRecord& r) {
    if (version.is(VersionState::kSnapshot)) r.snapshot_count += 1;
    if (version.is(VersionState::kHidden)) r.hidden_count += 1;
    if (version.is_clone()) r.clone_count += 1;
  });
}

Status VersionEditor::modify(VersionId id, const Change& change) const {
  return history_.modify<VersionRecord>(TRY(read(id)).pid, change);
}

uint64_t VersionEditor::change_log_cost(const LogCosts& costs) {
  return costs.allocate(kVersionShape) + 2 * ReferenceTree::put_log_cost(costs) +
         8 * costs.write(sizeof(VersionRecord), 1, 1);
}

Result<Version> VersionEditor::insert(VersionId id, const VersionRecord& record) const {
  VersionRecord numbered = record;
  numbered.own_id = raw(id);
  const Pid pid = TRY(history_.create(kVersionShape, numbered));
  TRY(catalog_.versions().put(history_, raw(id), pid));
  return Version{numbered, id, pid};
}

Status VersionEditor::replace_child(const Version& child, VersionId successor) const {
  const VersionId parent = version_id(child.parent);
  if (parent == kNoVersion) return {};
  const VersionId previous = TRY(sibling_before(child));
  const VersionId next = version_id(child.next_sibling);
  if (successor != next) TRY(hint_at_sibling(next, successor));
  if (previous == kNoVersion) {
    return modify(parent, [&](VersionRecord& r) { r.first_child = raw(successor); });
  }
  TRY(hint_at_sibling(successor, previous));
  return modify(previous, [&](VersionRecord& r) { r.next_sibling = raw(successor); });
}

Status VersionEditor::hint_at_sibling(VersionId id, VersionId previous) const {
  if (id == kNoVersion || !read(id)) return {};
  return modify(id, [&](VersionRecord& r) { r.previous_sibling = raw(previous); });
}

Status VersionEditor::remove_label(const Version& version) const {
  const uint64_t bucket = bucket_of(version.label_text());
  const VersionId next = version_id(version.next_labelled);
  const VersionId first = TRY(first_labelled(bucket));
  if (first == version.id) {
    const Pid successor = next == kNoVersion ? kNullPid : TRY(read(next)).pid;
    return catalog_.labels().put(history_, bucket, successor);
  }
  return modify(TRY(find_before(first, &VersionRecord::next_labelled, version.id)),
                [&](VersionRecord& r) { r.next_labelled = raw(next); });
}

Status VersionEditor::queue_for_deletion(VersionId id) const {
  const Le32 first = TRY(catalog_.read()).pending_deletion;
  TRY(modify(id, [&](VersionRecord& r) { r.next_pending_deletion = first; }));
  return catalog_.modify(history_, [&](CatalogRecord& r) { r.pending_deletion = raw(id); });
}

}  // namespace logstor
