// Drafts the changes that add, remove and rename directory entries, by the rules of mkdir(2),
// unlink(2), rmdir(2) and rename(2). The caller checks permissions.
//
// The draft functions add to a Change, so they run under the namespaces' write lock. They fail
// where the system call would, with kNotFound, kExists, kInvalid, kDenied or a Refusal (inode.h),
// and with the errors of an InodeView or a Change, such as kDamaged, kTooLarge or kNoSpace. The
// caller must then drop the Change.
#pragma once

#include "core/namespaces/edit/change.h"
#include "core/namespaces/orphan_list.h"

namespace logstor {

// A name in a directory.
struct Place {
  InodeId directory;
  std::string_view name;
};

enum class Removal { kOfFile, kOfDirectory };
enum class Renaming { kReplace, kNoReplace, kExchange };

// Like InodeView::find(), but it fails with kNotFound if the directory lacks the name.
Result<Entry> find_entry(const InodeView& view, const Inode& directory, std::string_view name);

// Drafts a new inode and its entry. Creating a directory in objects/ creates a namespace. Creating
// any other type in objects/, or a device anywhere, fails with kDenied.
Result<InodeEdit*> draft_create(Change& change, Place place, NewInode wanted);
// These two return a Hold on the inode that they unlink, which keeps it from being freed. The Hold
// is null if a rename replaces nothing. A rename into another namespace fails with
// Refusal::kOtherNamespace.
Result<Hold> draft_remove(Change& change, OrphanList& orphans, Place place, Removal removal);
Result<Hold> draft_rename(Change& change, OrphanList& orphans, Place from, Place to,
                          Renaming renaming);

}  // namespace logstor
