// The handlers of the commands on snapshots and clones. run_command() calls them; commands.h
// describes the requests. Each returns the command's JSON result.
//
// Thread-safe, and no lock is needed. They fail with kNotFound for an unknown name, with kInvalid
// or kExists for a new name or label that is not allowed or is taken, and with kBusy if an image to
// delete or roll back is open. The Engine's other errors, such as kReadOnly, kNoSpace, kDamaged and
// kIo, are passed on (see core/images/snapshots.h and clones.h). A malformed request throws (see
// request.h).
#pragma once

#include "cli/requests/request.h"

namespace logstor {

// Returns the number of the snapshot that `name` means: a number, a label, "latest" or an identity.
Result<VersionId> snapshot_named(Engine& engine, std::string_view name);
// Returns the id of the writable image that `name` means: "disk.img", or a clone's name or path.
Result<VersionId> image_named(Engine& engine, std::string_view name);

Result<Json> create_snapshot(const Call& call);
Result<Json> mark_snapshot_frozen(const Call& call);
Result<Json> list_snapshots(const Call& call);
Result<Json> delete_snapshots(const Call& call);
Result<Json> prune_snapshots(const Call& call);
Result<Json> roll_back(const Call& call);

Result<Json> create_clone(const Call& call);
Result<Json> list_clones(const Call& call);
Result<Json> delete_clone(const Call& call);

}  // namespace logstor
