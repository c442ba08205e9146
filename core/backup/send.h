// Writes a snapshot as a backup stream: either all of it, or only its differences from a base
// snapshot. Sending changes nothing in the store and keeps no state between streams, so any
// snapshot can be the base of any other.
//
// Thread-safe. The caller holds no lock of the core.
#pragma once

#include "core/backup/stream/stream.h"

namespace logstor {

class Runtime;

struct SendRequest {
  VersionId snapshot;
  // The snapshot that the receiver already has, or kNoVersion for a full stream.
  VersionId base = kNoVersion;
  StreamFormat format = StreamFormat::kNative;
  // What an rbd stream calls the base, if not the name that the store has for it.
  std::string base_name{};
};

// Keeps both snapshots open, so that they cannot be deleted meanwhile. Fails with kNotFound if
// either snapshot does not exist. Errors from reading the store (kIo, kDamaged), from `sink` and
// from `progress` are passed on, and a lack of memory is kIo. After a failure the stream has no end
// marker, so a receiver rejects it.
Status send(Runtime& runtime, const SendRequest& request, const ByteSink& sink,
            const Progress& progress = {});

}  // namespace logstor
