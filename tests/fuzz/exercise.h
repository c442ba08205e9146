// Does all that a user can to a store that may be hostile. Any step may fail, but each must end.
// These throw if a property does not hold.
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
