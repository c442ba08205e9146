// A version is a node of the snapshot tree: a forward map, and its place among the others.
#pragma once

#include <string>

#include "core/base/context.h"

namespace logstor {

// A snapshot's id is its number. Heads are numbered from kFirstHead. Zero is no version.
enum class VersionId : uint32_t {};
constexpr VersionId kNoVersion{};
constexpr VersionId kFirstHead{uint32_t{1} << 31};

enum class VersionState : uint8_t {
  kHead = 1,      // Writable, and always a leaf of the tree.
  kSnapshot = 2,  // Read-only.
  kHidden = 3,    // Deleted or rolled away from. It is reaped once it has at most one child.
};

constexpr size_t kMaxLabelSize = 128;

struct VersionRecord {
  Reference map;
  Le64 mapped_blocks;
  Le64 modified;  // Nanoseconds since 1970, in two's complement.
  Le64 size;
  Le64 created;
  Le32 own_id;  // These six are VersionIds.
  Le32 parent;
  Le32 first_child;
  Le32 next_sibling;
  Le32 next_doomed;
  Le32 next_labelled;  // Among the snapshots whose labels share a hash.
  Le8 state;
  Le8 label_size;
  std::array<std::byte, 62> reserved;
  std::array<char, kMaxLabelSize> label;
};
static_assert(sizeof(VersionRecord) == 256);
constexpr Shape kVersionShape = Shape::napier(1, sizeof(VersionRecord));

inline VersionId version_id(const Le32& stored) { return VersionId{stored.value()}; }
// A record, with where it came from.
struct Version : VersionRecord {
  VersionId id;
  Pid pid;

  bool is(VersionState wanted) const { return state == raw(wanted); }
  // For a message.
  std::string name() const {
    if (is(VersionState::kHead)) return "disk.img";
    return fmt::format(
        fmt::runtime(is(VersionState::kSnapshot) ? "snapshots/{}" : "hidden version {}"), raw(id));
  }
  std::string label_text() const {
    return {label.data(), std::min<size_t>(label_size, kMaxLabelSize)};
  }
};

}  // namespace logstor
