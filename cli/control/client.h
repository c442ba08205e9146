// The client side of the control socket: finds the daemon that serves a mount, and sends it a
// command. The calls block, share no state and need no lock. If no daemon listens, they fork, to
// learn whether it has died or is still starting.
//
// A command talks only to a process of the mount's owner. If the socket is abstract, that process
// must also have evident access to the store (see access.h), as a daemon has and an impostor has
// not.
#pragma once

#include "cli/control/channel.h"
#include "cli/system/mounts.h"

namespace logstor::cli {

// How long to wait for an answer that the daemon gives at once however busy its store is, such as
// the answer to a ping.
constexpr auto kAnswerTimeout = std::chrono::seconds(8);

// Returns the kBusy error for a daemon that has exceeded kAnswerTimeout.
Failure no_answer();

// Sends `request` to the daemon, with `pipe` attached if it is open, and returns the daemon's
// result or error. Waits without limit while the daemon answers pings. Fails with kBusy if the
// daemon stops answering, and with kIo if it hangs up. After either failure the request may or may
// not have been carried out. Fails with kNotFound if the daemon is gone before the call, and with
// kInvalid or kTooLarge if its answer is malformed or oversized. While the daemon is silent, the
// last progress report is repeated to `progress`, which can end the wait by failing.
Result<Json> ask(const Mount& mount, const Json& request, const Progress& progress = {},
                 sphere::Descriptor pipe = {});
// Asks the daemon to report the outcome of closing the store, and returns once it has agreed. The
// report then arrives on the channel, as server.h describes. Fails like ask().
Result<Channel> subscribe_to_exit(const Mount& mount);

// Returns the mount of the store with this config file, or nullopt if the store is not mounted or
// its daemon has died. A daemon that does not answer in time counts as alive. `config` must be
// absolute, with no symbolic links.
std::optional<Mount> live_mount_of(const std::string& config);

}  // namespace logstor::cli
