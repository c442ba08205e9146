// Tokens prove to a function that its caller holds a lock on the forward maps and the snapshot
// tree.
//
// Two locks guard that metadata, and both are private to the CommitCoordinator. The commit lock
// lets one transaction at a time make changes. The map lock keeps readers away from a change that
// is half made. A function states what it needs by the token that it takes:
//
//   ReadToken       either lock             may read the maps and the snapshot tree
//   WriteToken      the commit lock         may also change which sectors are live
//   MapWriteToken   both, exclusively       may also change the maps and the snapshot tree
//
// The coordinator's lock objects are the tokens, so a token is valid for as long as it exists.
#pragma once

#include "core/base/store_types.h"

namespace logstor {

class ReadToken {
 public:
  ReadToken(const ReadToken&) = delete;
  ReadToken& operator=(const ReadToken&) = delete;

  const ObjectReader& objects() const { return objects_; }

 protected:
  explicit ReadToken(const ObjectReader& objects) : objects_(objects) {}
  ReadToken(ReadToken&&) = default;
  ~ReadToken() = default;

 private:
  const ObjectReader& objects_;
};

class WriteToken : public ReadToken {
 protected:
  using ReadToken::ReadToken;
};

class MapWriteToken : public WriteToken {
 protected:
  using WriteToken::WriteToken;
};

// The token of code that has a store to itself and so needs no lock: creating, opening, checking,
// dumping and repairing.
class SoleAccess final : public MapWriteToken {
 public:
  explicit SoleAccess(const sphere::Store& store) : MapWriteToken(store.objects()) {}
};

}  // namespace logstor
