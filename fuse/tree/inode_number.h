// The inode numbers that the mount gives to the kernel. A number encodes what it refers to, so the
// daemon needs no table of inodes. In objects/, a number is an InodeId with one high bit set.
// Elsewhere, its low 8 bits are a Kind and the bits above are a VersionId. InodeNumber is a plain
// value: it needs no lock, and does not check that the inode exists.
#pragma once

#include "core/images/tree/version.h"
#include "core/namespaces/inode/inode_format.h"

namespace logstor::mounted {

// A scratch image is a temporary clone of a snapshot, deleted when it is closed. Its name in
// clones/ is this prefix followed by a snapshot's name. Such names can be looked up, but are never
// listed.
constexpr std::string_view kScratchPrefix = ".scratch-";

class InodeNumber {
 public:
  // The types of inode outside objects/. The first four exist once. The others exist once for each
  // snapshot or volume.
  enum class Kind : uint8_t {
    kRoot = 1,
    kSnapshots,
    kClones,
    kLatestLink,
    kVolume,  // The disk or a clone.
    kSnapshot,
    kLabelLink,
    kScratch,  // Each open creates a new scratch image, which starts as the snapshot.
  };

  explicit InodeNumber(uint64_t number) : number_(number) {}
  explicit InodeNumber(Kind kind, VersionId version = kNoVersion)
      : number_(uint64_t{raw(version)} << 8 | raw(kind)) {}
  explicit InodeNumber(InodeId id) : number_(kObjectsBit | raw(id)) {}

  uint64_t number() const { return number_; }
  // Returns whether this is the directory objects/ or an inode below it. If so, only inode_id() is
  // meaningful. Otherwise only kind() and version() are.
  bool is_in_objects() const { return (number_ & kObjectsBit) != 0; }
  InodeId inode_id() const { return InodeId{number_ & ~kObjectsBit}; }
  Kind kind() const { return static_cast<Kind>(number_ & 0xff); }
  // The snapshot's number, or for kVolume the image id of the disk or clone.
  VersionId version() const { return static_cast<VersionId>(number_ >> 8); }

 private:
  static constexpr uint64_t kObjectsBit = uint64_t{kNamespaceIds} << kSerialBits;

  uint64_t number_;
};

}  // namespace logstor::mounted
