// The daemon's rules for who may give which command, and for how many commands may run at once.
// The functions keep no state and need no lock.
#pragma once

#include "cli/control/access.h"
#include "cli/control/channel.h"

namespace logstor::cli {

// Each connection holds one slot. Each kind of slot has its own limit, so that commands of one kind
// which have stalled keep out no command of another kind.
enum class Slot {
  // While the request arrives:
  kArriving,
  kUnproven,  // The caller has yet to prove its access to the store.
  // While it runs:
  kMonitoring,  // The caller is only in the monitoring group. It holds this slot throughout.
  kStatus,
  kShortCommand,
  kLongCommand,  // Such as an import or a scrub.
  kStream,       // send, receive and diff, which wait for another process and hold much memory.
};

// Fails with kBusy if no such slot is free while `taken` of them are held.
Status check_free_slot(Slot slot, size_t taken);

// What the daemon knows about the other end of a connection.
struct Caller {
  Access access = Access::kNone;
  bool may_prove_more = false;  // It is root or the mount's owner.

  Slot first_slot() const;
  // `request` must have a string as its "command".
  Slot slot_for(const Json& request) const;
};

class Gatekeeper {
 public:
  Gatekeeper(Mount mount, ProofFile proof, std::optional<gid_t> monitoring_group)
      : mount_(std::move(mount)), proof_(std::move(proof)), monitoring_group_(monitoring_group) {}

  const Mount& mount() const { return mount_; }

  // Fails with kDenied if the peer could give no command at all. Does not wait for the peer.
  Result<Caller> identify(const Channel& channel) const;
  // Fails with kDenied unless the caller may make `request`. If its access falls short, this first
  // asks it for proof, waits up to `timeout` for that, and updates `caller`.
  Status authorise(Caller& caller, const Json& request, Channel& channel,
                   Channel::Timeout timeout) const;

 private:
  const Mount mount_;
  const ProofFile proof_;
  const std::optional<gid_t> monitoring_group_;
};

}  // namespace logstor::cli
