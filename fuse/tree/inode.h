// Inode numbers. Each says what it names, so nothing has to be remembered between requests.
#pragma once

#include "core/node/node_format.h"
#include "core/snapshot/version.h"

namespace logstor::mounted {

class Inode {
 public:
  // Outside objects/: the fixed inodes, and then those of which each snapshot has its own.
  enum class Kind : uint8_t { kRoot = 1, kDisk, kSnapshots, kLatestLink, kSnapshot, kLabelLink };

  explicit Inode(uint64_t number) : number_(number) {}
  explicit Inode(Kind kind, VersionId snapshot = kNoVersion)
      : number_(uint64_t{raw(snapshot)} << 8 | raw(kind)) {}
  explicit Inode(NodeId node) : number_(kNodeBit | raw(node)) {}

  uint64_t number() const { return number_; }
  // Whether it is objects/ or in it. Then it has a node, and otherwise a kind.
  bool is_node() const { return (number_ & kNodeBit) != 0; }
  NodeId node() const { return NodeId{number_ & ~kNodeBit}; }
  Kind kind() const { return static_cast<Kind>(number_ & 0xff); }
  VersionId snapshot() const { return static_cast<VersionId>(number_ >> 8); }

 private:
  static constexpr uint64_t kNodeBit = uint64_t{kNamespaceIds} << kSerialBits;

  uint64_t number_;
};

}  // namespace logstor::mounted
