// A connection between a command and the daemon: one JSON object per line over a Unix socket. The
// command sends a request. The daemon answers with any number of {"progress"} messages and then one
// {"result"} or {"error"}. A request may have one end of a pipe attached, over which a backup
// stream then flows. Each side must cope with a peer that sends malformed messages, is suspended or
// has died.
//
// One thread at a time may use a Channel, except that any thread may call interrupt() and
// is_closed().
#pragma once

#include <sys/types.h>

#include "cli/control/message.h"
#include "store/base/descriptor.h"

namespace logstor::cli {

// A request has this key if the command can prove its access to the store (see access.h). The
// daemon may then send a progress message with this stage, which the command answers with an empty
// object that has the proof attached.
constexpr const char* kCanProveKey = "can_prove_access";
constexpr std::string_view kProofWantedStage = "proof of access";

class Channel {
 public:
  using Timeout = std::chrono::milliseconds;

  explicit Channel(sphere::Descriptor socket) : socket_(std::move(socket)) {}

  int descriptor() const { return socket_.get(); }
  // Makes send() fail once it has been blocked for `timeout`. By default, send() waits for as long
  // as the peer does not read.
  void limit_sending(std::chrono::seconds timeout);
  // Shuts the socket down in both directions, so that sends and receives fail at both ends, even
  // those that are already blocked. Messages that were already sent can still be read.
  void interrupt();
  // Returns whether the peer has hung up or interrupt() has been called. Does not block.
  bool is_closed() const;

  // Sends one message, and with it a duplicate of `attachment` if that is open. Fails with the
  // system error if the peer has gone, or if the time set by limit_sending() runs out. A part of
  // the message may have been sent by then.
  Status send(const Json& message, const sphere::Descriptor& attachment = {});
  // Returns the first file descriptor that arrived with a message, or an empty Descriptor.
  sphere::Descriptor take_attachment() { return std::move(attachment_); }
  // Returns the next message, or nullopt if no complete message arrives within `timeout`. A partial
  // message is kept for the next call. Fails with kTooLarge if the message exceeds `max_size`
  // bytes, with kIo if the peer hangs up, and with kInvalid if the line is not a JSON object. The
  // limits of parse_message() also give kTooLarge.
  Result<std::optional<Json>> receive(size_t max_size, Timeout timeout);
  // Returns whether bytes have arrived that receive() has not yet returned as a message.
  bool is_within_message() const { return !received_.empty(); }

  // Sends a progress message. If the socket's buffer is full, the message is dropped and the call
  // succeeds, so that a slow reader cannot block the daemon's job. Fails as send() does if the peer
  // has gone.
  Status send_progress(std::string_view stage, uint64_t done, uint64_t total);
  // Sends the final {"result"} or {"error"} message. Blocks and fails like send().
  Status send_outcome(const Result<Json>& outcome);
  // Called five times a second while no message arrives, with the time since the last byte arrived.
  // If this callback fails, receive_outcome() returns the callback's error.
  using Silence = std::function<Status(Timeout)>;
  // Passes progress messages to `progress` until the final message arrives. Returns the daemon's
  // result, or its error with the same Fault. Fails with kIo if the daemon hangs up, with kInvalid
  // on a malformed answer, and with kTooLarge on an oversized one. Errors from the two callbacks
  // are passed on. `progress` may be empty, but `on_silence` must be set.
  Result<Json> receive_outcome(const Progress& progress, const Silence& on_silence);

 private:
  // Polls the socket. Returns the ready events, including errors and hang-ups, or 0 on timeout.
  int await(short events, Timeout timeout) const;
  // Like a non-blocking recv(). Also keeps the first attached descriptor.
  ssize_t receive_some(std::span<char> buffer);

  sphere::Descriptor socket_;
  sphere::Descriptor attachment_;
  std::string received_;
  size_t searched_ = 0;  // Length of the prefix of `received_` known to have no newline.
};

}  // namespace logstor::cli
