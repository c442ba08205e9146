// The commands on snapshots and clones.
#pragma once

#include "cli/requests/request.h"

namespace logstor {

// By number, label, "latest" or identity.
Result<VersionId> snapshot_named(Engine& engine, std::string_view name);
// "disk.img", or a clone in any of its spellings.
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
