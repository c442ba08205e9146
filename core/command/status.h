// Sizes, space, health and counters of an open store. Thread-safe.
#pragma once

#include <nlohmann/json_fwd.hpp>

#include "core/engine.h"

namespace logstor {

struct Space {
  uint64_t capacity_bytes;
  uint64_t data_bytes;      // Live blocks of all images and files, and those waiting for a commit.
  uint64_t metadata_bytes;  // Basic blocks that are neither zones nor free.
  uint64_t stale_bytes;     // Inside zones, and ready to be refilled.
  uint64_t free_bytes;      // What writes can still have. A reserve lets a full store make room.

  uint64_t used_bytes() const { return data_bytes + metadata_bytes; }
};

Space measure_space(Engine& engine);
nlohmann::ordered_json describe(const NamespaceInfo& space);
Result<nlohmann::ordered_json> report_status(Engine& engine);

}  // namespace logstor
