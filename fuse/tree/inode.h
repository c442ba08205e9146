// Inode numbers. Each says what it names, so nothing has to be remembered between requests.
#pragma once

#include "core/snapshot/version.h"

namespace logstor::mounted {

class Inode {
 public:
  // The fixed nodes, and then those of which each snapshot has its own.
  enum class Kind : uint8_t { kRoot = 1, kDisk, kSnapshots, kLatestLink, kSnapshot, kLabelLink };

  explicit Inode(uint64_t number) : number_(number) {}
  explicit Inode(Kind kind, VersionId snapshot = kNoVersion)
      : number_(uint64_t{raw(snapshot)} << 8 | raw(kind)) {}

  uint64_t number() const { return number_; }
  Kind kind() const { return static_cast<Kind>(number_ & 0xff); }
  VersionId snapshot() const { return static_cast<VersionId>(number_ >> 8); }

 private:
  uint64_t number_;
};

}  // namespace logstor::mounted
