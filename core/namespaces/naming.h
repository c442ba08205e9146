// Drafts the changes that give nodes their names and take them away, with the rules of mkdir(2),
// unlink(2), rmdir(2) and rename(2). Permissions are for the caller to check.
#pragma once

#include "core/namespaces/edit/change.h"
#include "core/namespaces/orphan_list.h"

namespace logstor {

// A name in a folder.
struct Place {
  InodeId directory;
  std::string_view name;
};

enum class Removal { kOfFile, kOfDirectory };
enum class Renaming { kReplace, kNoReplace, kExchange };

Result<Entry> find_entry(const InodeView& view, const Inode& directory, std::string_view name);

// A folder in objects/ is a namespace, and nothing else can be there.
Result<InodeEdit*> draft_create(Change& change, Place place, NewInode wanted);
// These two return a hold on what they unlink, if anything.
Result<Hold> draft_remove(Change& change, OrphanList& orphans, Place place, Removal removal);
Result<Hold> draft_rename(Change& change, OrphanList& orphans, Place from, Place to,
                          Renaming renaming);

}  // namespace logstor
