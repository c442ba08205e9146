// Control messages, over a pair of sockets: as requests to a daemon, and as replies to a command.

#include <sys/socket.h>

#include <nlohmann/json.hpp>

#include "cli/control/channel.h"
#include "core/base/text.h"
#include "core/check/checker.h"
#include "core/engine.h"
#include "tests/fuzz/sample_store.h"
#include "tests/fuzz/target.h"

namespace logstor::fuzz {
namespace {

using cli::Channel, cli::to_text;

// Both fit in a socket's buffer, so that one thread can play both ends.
constexpr size_t kMostBytes = 64 * kKiB;
constexpr size_t kMostReplyBytes = 4 * kKiB;
constexpr int kMostRequests = 4;

// The other end has always gone, so there is never anything to wait for.
Status never_wait(Channel::Timeout /*silence*/) { return fail(Fault::kBusy, "no answer"); }

std::pair<sphere::Descriptor, sphere::Descriptor> socket_pair() {
  std::array<int, 2> ends{};
  PROPERTY(::socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) == 0);
  return {sphere::Descriptor(ends[0]), sphere::Descriptor(ends[1])};
}

// A channel whose other end has sent `bytes` and gone.
Channel channel_with(Bytes bytes) {
  auto [near, far] = socket_pair();
  PROPERTY(::send(far.get(), bytes.data(), bytes.size(), MSG_DONTWAIT) == std::ssize(bytes));
  return Channel(std::move(near));
}

void require_delivery(const Result<Json>& outcome) {
  const Json said = outcome ? *outcome : Json(harmless_line(outcome.error().message));
  if (to_text(said).size() > kMostReplyBytes) return;
  auto [near, far] = socket_pair();
  MUST(Channel(std::move(far)).send_outcome(outcome));
  const Result<Json> heard = Channel(std::move(near)).receive_outcome({}, never_wait);
  PROPERTY(outcome ? heard.has_value() : heard.failed_with(outcome.error().fault));
  PROPERTY(to_text(heard ? *heard : Json(heard.error().message)) == to_text(said));
}

// An import would read whichever folder of the host the input names, and a slow scrub sleeps.
void confine(Json& request) {
  if (request.contains("folder")) request["folder"] = Json::array();
  if (request.contains("rate") && request["rate"].is_number()) request["rate"] = 0;
}

// Nothing throws, each outcome reaches the command as it is, and the store stays sound.
void run_control(Bytes input) {
  input = take_bytes(input, kMostBytes);
  std::ignore = channel_with(input).receive_outcome(
      [](std::string_view, uint64_t, uint64_t) { return Status(); }, never_wait);

  Channel channel = channel_with(input);
  std::unique_ptr<Runtime> runtime;
  std::optional<Engine> engine;
  for (int count = 0; count < kMostRequests; ++count) {
    std::optional<Json> request =
        channel.receive(kMostBytes, std::chrono::seconds(1)).value_or(std::nullopt);
    if (!request) break;
    if (!runtime) {
      SampleStore& sample = SampleStore::get();
      sample.restore(SampleStore::Ending::kClosed);
      runtime = MUST(Runtime::open(sample.host, sample.options));
      engine.emplace(*runtime);
    }
    confine(*request);
    require_delivery(run_command(*engine, *request, {}, {.out = [](Bytes) { return Status(); }}));
  }
  if (runtime) PROPERTY(MUST(check(*runtime, {})).findings.count() == 0);
}

Samples control_samples() {
  Samples all{R"({"command":"status"})",
              R"({"command":"snapshot-create","label":"n\u00e9w"})",
              R"({"command":"snapshot-list"})",
              R"({"command":"snapshot-delete","snapshots":["first","3","latest"]})",
              R"({"command":"rollback","snapshot":"branch","discard":true})",
              R"({"command":"clone-create","snapshot":"first","name":"new"})" + std::string("\n") +
                  R"({"command":"rollback","snapshot":"3","discard":false,"image":"new"})" + "\n" +
                  R"({"command":"diff","from":"first","to":"clones/new.img","json":true})" + "\n" +
                  R"({"command":"clone-delete","name":"new.img"})",
              R"({"command":"send","snapshot":"3","from":"first","format":"rbd"})",
              R"({"command":"objects-import","folder":[],"namespace":[110,255]})",
              R"({"command":"gc","mode":"mark-only"})",
              R"({"command":"scrub","rate":0})",
              R"({"command":"upgrade"})",
              R"({"progress":"stage","done":1,"total":2})" + std::string("\n") +
                  R"({"result":{"number":1.5e3}})",
              R"({"error":"no","fault":3})",
              R"({"error":1})"};
  for (std::string& sample : all) sample += '\n';
  return all;
}

}  // namespace

const Target kControlTarget{"control", run_control, control_samples};

}  // namespace logstor::fuzz
