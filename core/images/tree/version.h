// The stored record of a version, which is one member of the snapshot tree: a snapshot, the head
// (current state) of a writable image, or a hidden version that is deleted but not yet freed. The
// record has the root of the version's forward map, and its links to other versions.
//
// These are plain values, which need no lock and cannot fail. VersionTree reads the records, and
// VersionEditor changes them.
#pragma once

#include <string>

#include "core/base/store_types.h"
#include "core/images/tree/label.h"

namespace logstor {

// A snapshot's id is its number. Heads are numbered from kFirstHead. Zero is no version.
enum class VersionId : uint32_t {};
constexpr VersionId kNoVersion{};
constexpr VersionId kFirstHead{uint32_t{1} << 31};

enum class VersionState : uint8_t {
  kHead = 1,      // Writable, and always a leaf of the tree.
  kSnapshot = 2,  // Read-only.
  kHidden = 3,    // Deleted, or replaced by a rollback. Freed once it has at most one child.
};

// A writable image keeps its id when a rollback gives it a new head. A clone's id is the id of its
// first head. The disk's id is 0.
constexpr VersionId kDiskImage = kNoVersion;

enum VersionFlag : uint8_t {
  kFrozen = 1,            // The image's filesystems were frozen for this snapshot.
  kScheduled = 2,         // The schedule took it, and may delete it.
  kReceived = 4,          // It came from a backup stream.
  kScratch = 8,           // A head that lasts only as long as it is open.
  kOfClone = 16,          // It was received, and had been taken of a clone.
  kSavedByRollback = 32,  // It is the state that a rollback left.
};

// The id of a snapshot in every store that it is sent to: see identity.h.
using Identity = std::array<std::byte, 16>;

struct VersionRecord {
  Reference map;  // The root of the forward map (block address to sector). Null if it is empty.
  Le64 mapped_blocks;  // How many blocks have data.
  Le64 modified;       // Nanoseconds since 1970, in two's complement.
  Le64 size;           // Of the image, in bytes.
  Le64 created;        // In the same form as `modified`.
  Le32 own_id;  // The VersionId of this version. The five links below are VersionIds too, or 0.
  Le32 parent;
  Le32 first_child;
  Le32 next_sibling;
  Le32 next_pending_deletion;  // The next hidden version that waits to be freed.
  Le32 next_labelled;          // The next snapshot whose label has the same hash.
  Le8 state;                   // A VersionState.
  Le8 label_size;              // How many bytes of `label` are used.
  Le8 flags;                   // VersionFlags.
  Le32 image;                  // The id of the image that this is the head or a snapshot of.
  Identity identity;           // The id across stores. If it is zeros, identity_of() derives one.
  Identity alias;      // A hash of its name in Ceph, if it came from there. Need not be unique.
  Le8 ceph_name_size;  // How many bytes at the end of `label` are that name: see ceph_name.h.
  // The version whose `next_sibling` this is. It is only a hint, and must be verified: older
  // releases and repairs do not keep it up to date.
  Le32 previous_sibling;
  std::array<std::byte, 20> reserved;
  std::array<char, kMaxLabelSize> label;  // A snapshot's label, or a clone's name.

  void set_label(std::string_view text) {
    label = {};
    ceph_name_size = 0;
    label_size = static_cast<uint8_t>(text.copy(label.data(), kMaxLabelSize));
  }
};
static_assert(sizeof(VersionRecord) == 256);
// Tells the object store that the record starts with one reference (`map`), followed by plain
// bytes.
constexpr Shape kVersionShape = Shape::napier(1, sizeof(VersionRecord));

inline VersionId version_id(const Le32& stored) { return VersionId{stored.value()}; }
// A copy of a record, with the version's id and the PID (object id) that it was read from.
struct Version : VersionRecord {
  VersionId id;
  Pid pid;

  bool is(VersionState wanted) const { return state == raw(wanted); }
  bool has(VersionFlag flag) const { return (flags & flag) != 0; }
  bool is_clone() const { return is(VersionState::kHead) && image != 0 && !has(kScratch); }
  // Whether `image` could be a clone's id, given that no such id is higher than `last`.
  bool has_clone_id_up_to(VersionId last) const {
    return version_id(image) >= kFirstHead && version_id(image) <= last;
  }
  bool is_labelled() const { return is(VersionState::kSnapshot) && label_size != 0; }
  // Returns the version's path or a description of it, for a message.
  std::string name() const {
    if (is_clone()) return clone_path(label_text());
    if (is(VersionState::kHead)) return has(kScratch) ? "a scratch image" : "disk.img";
    return fmt::format(
        fmt::runtime(is(VersionState::kSnapshot) ? "snapshots/{}" : "hidden version {}"), raw(id));
  }
  std::string label_text() const {
    return {label.data(), std::min<size_t>(label_size, kMaxLabelSize)};
  }
};

}  // namespace logstor
