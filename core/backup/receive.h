// Reads a backup stream, and adds the snapshot that it describes to the store. The data is written
// to a scratch image (a temporary clone). Once the whole stream has been verified, one transaction
// turns that image into a snapshot. So a failure or a crash leaves no partial snapshot, and no
// existing image changes.
//
// Thread-safe. The caller holds no lock of the core.
#pragma once

#include "core/backup/stream/stream.h"

namespace logstor {

class Runtime;

struct ReceiveRequest {
  // If set, it replaces the stream's label. An empty string means no label.
  std::optional<std::string> label{};
  // If set, the caller vouches that this snapshot equals the base of an rbd stream, whatever the
  // stream calls it. Unless the snapshot has a name in Ceph already, it gets that name.
  VersionId base = kNoVersion;
};

struct Received {
  VersionId number;
  bool is_new;  // False if the store already had this snapshot, and nothing was added.
  StreamSummary stream;
};

// Fails with kNotFound if the store lacks the base of an incremental stream, and with kNoSpace if
// the stream would leave the store nearly full. Fails with kExists if the label is taken, or if a
// snapshot from Ceph was received under the same rbd name before. Fails with kInvalid for a bad
// label, a damaged stream or a `base` that the stream cannot have, with kUnsupported for an unknown
// stream version, and with kReadOnly if the store was opened read-only. Errors from `source`,
// `progress` and the store (kIo, kDamaged) are passed on. A bad stream leaves the store running. As
// for any write, a failed flush or commit of the data stops the store (turns it read-only until it
// is reopened).
Result<Received> receive(Runtime& runtime, const ByteSource& source,
                         const ReceiveRequest& request = {}, const Progress& progress = {});

}  // namespace logstor
