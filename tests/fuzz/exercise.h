// Runs every kind of user operation on a store that may be corrupt or forged. An operation may
// return an error, but must not hang or crash. These functions throw if a property that they check
// does not hold. Call them from one thread.
#pragma once

#include "core/runtime/runtime.h"
#include "tests/support/simulated_disk.h"

namespace logstor::fuzz {

// Reads, checks and dumps it, and requires that none of that writes.
void exercise_reading(sphere::SimulatedDisk& host, const EngineOptions& options);

// Changes every image and file, and frees, collects and scrubs.
void exercise_writing(sphere::Host& host, const EngineOptions& options);

// Runs fsck in each mode. A store that it calls sound must open, pass a check, and stay sound when
// it is used. If `must_salvage`, it must call the store sound in the end.
void exercise_fsck(sphere::SimulatedDisk& host, EngineOptions options, bool must_salvage);

}  // namespace logstor::fuzz
