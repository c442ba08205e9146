// Inode numbers. Each says what it names, so nothing has to be remembered between requests.
#pragma once

#include "core/images/tree/version.h"
#include "core/namespaces/inode/inode_format.h"

namespace logstor::mounted {

// In clones/, and never listed. A snapshot's name follows.
constexpr std::string_view kScratchPrefix = ".scratch-";

class InodeNumber {
 public:
  // Outside objects/: the fixed inodes, and then those of which each snapshot or clone has its own.
  enum class Kind : uint8_t {
    kRoot = 1,
    kSnapshots,
    kClones,
    kLatestLink,
    kVolume,  // The disk or a clone.
    kSnapshot,
    kLabelLink,
    kScratch,  // Each open of it is a scratch image of its own, which starts as the snapshot.
  };

  explicit InodeNumber(uint64_t number) : number_(number) {}
  explicit InodeNumber(Kind kind, VersionId version = kNoVersion)
      : number_(uint64_t{raw(version)} << 8 | raw(kind)) {}
  explicit InodeNumber(InodeId record) : number_(kObjectsBit | raw(record)) {}

  uint64_t number() const { return number_; }
  // Whether it is objects/ or in it. Then it has a node, and otherwise a kind.
  bool is_in_objects() const { return (number_ & kObjectsBit) != 0; }
  InodeId inode_id() const { return InodeId{number_ & ~kObjectsBit}; }
  Kind kind() const { return static_cast<Kind>(number_ & 0xff); }
  // A snapshot's number, or a volume's image.
  VersionId version() const { return static_cast<VersionId>(number_ >> 8); }

 private:
  static constexpr uint64_t kObjectsBit = uint64_t{kNamespaceIds} << kSerialBits;

  uint64_t number_;
};

}  // namespace logstor::mounted
