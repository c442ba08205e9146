#include "cli/control/admission.h"

namespace logstor::cli {
namespace {

constexpr size_t kMostCommands = 128;
constexpr size_t kMostStreams = 16;
constexpr size_t kMostMonitors = 16;
constexpr size_t kMostUnproven = 32;
constexpr size_t kMaxProofSize = kKiB;

Failure not_the_owner() {
  return fail(Fault::kDenied,
              "only the store's owner and root may give commands, except that the config's "
              "monitoring.group may ask for the status");
}

bool asks_for_status(const Json& request) {
  const Json& command = request.at("command");
  return command == "status" || command == "rates" || command == "ping";
}

// A malformed request gets the traits of an ordinary change. Its handler then refuses it.
RequestTraits traits_of_any(const Json& request) {
  try {
    return traits_of(request);
  } catch (const Json::exception&) {
    return {};
  }
}

Access access_needed_for(const Json& request) {
  if (request.at("command") == "ping") return Access::kNone;
  if (asks_for_status(request)) return Access::kStatus;
  return request.at("command") == "await-exit" || traits_of_any(request).only_reads ? Access::kRead
                                                                                    : Access::kFull;
}

}  // namespace

Status check_free_slot(Slot slot, size_t taken) {
  const auto at_most = [&](size_t limit, std::string_view what) -> Status {
    if (taken < limit) return {};
    return fail(Fault::kBusy, "the daemon is running {} {} already; try again later", limit, what);
  };
  if (slot == Slot::kStream) return at_most(kMostStreams, "streams (send, receive or diff)");
  if (slot == Slot::kMonitoring) return at_most(kMostMonitors, "commands of the monitoring group");
  if (slot == Slot::kUnproven) return at_most(kMostUnproven, "checks of access");
  return at_most(kMostCommands, "commands");
}

Slot Caller::first_slot() const {
  if (access >= Access::kRead) return Slot::kArriving;
  return may_prove_more ? Slot::kUnproven : Slot::kMonitoring;
}

Slot Caller::slot_for(const Json& request) const {
  if (access < Access::kRead) return access == Access::kStatus ? Slot::kMonitoring : first_slot();
  if (asks_for_status(request) || request.at("command") == "await-exit") return Slot::kStatus;
  const RequestTraits traits = traits_of_any(request);
  if (traits.flow != Flow::kNone) return Slot::kStream;
  return traits.counts_bytes || traits.needs_much_space ? Slot::kLongCommand : Slot::kShortCommand;
}

Result<Caller> Gatekeeper::identify(const Channel& channel) const {
  const Peer peer = TRY(Peer::of(channel.descriptor()));
  Caller caller{evident_access(peer, mount_), is_root_or_owner(peer, mount_)};
  if (monitoring_group_ && std::ranges::count(peer.groups, *monitoring_group_) != 0)
    caller.access = std::max(caller.access, Access::kStatus);
  if (caller.access == Access::kNone && !caller.may_prove_more) return not_the_owner();
  return caller;
}

Status Gatekeeper::authorise(Caller& caller, const Json& request, Channel& channel,
                             Channel::Timeout timeout) const {
  const Access needed = access_needed_for(request);
  if (caller.access >= needed) return {};
  if (!caller.may_prove_more) return not_the_owner();
  if (!request.contains(kCanProveKey)) {
    return fail(Fault::kDenied,
                "permission denied: this program is older than the daemon, and cannot prove its "
                "access to the store; use the daemon's release of logstorfs");
  }
  TRY(channel.send_progress(kProofWantedStage, 0, 0));
  TRY(channel.receive(kMaxProofSize, timeout));
  caller.access = std::max(caller.access, proof_.access_proven_by(channel.take_attachment()));
  if (caller.access >= needed) return {};
  return fail(Fault::kDenied,
              "permission denied: this process has shown {} access to the store; it must be able "
              "to read the config, and to open {} for writing",
              caller.access == Access::kRead ? "only read" : "no", proof_.path());
}

}  // namespace logstor::cli
