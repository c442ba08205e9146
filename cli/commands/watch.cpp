#include <thread>

#include "cli/commands/commands.h"
#include "cli/control/client.h"
#include "cli/control/message.h"
#include "cli/terminal/program.h"
#include "cli/terminal/rates.h"

namespace logstor::cli {

Status watch(const std::string& store, double seconds, std::optional<uint64_t> count,
             bool as_json) {
  using Clock = std::chrono::steady_clock;
  constexpr uint64_t kLinesPerHeading = 20;
  const std::optional<Mount> mount = mount_of(TRY(real_path(store)));
  if (!mount)
    return fail(Fault::kInvalid, "{}: is not mounted, so it has no rates to watch", store);

  const Json request{{"command", "rates"}};
  Json before = TRY(ask(*mount, request));
  Clock::time_point then = Clock::now();
  for (uint64_t line = 0; line != count; ++line) {
    if (!as_json && line % kLinesPerHeading == 0) TRY(print_result(rates_heading()));
    std::this_thread::sleep_for(std::chrono::duration<double>(seconds));
    Json after = TRY(ask(*mount, request));
    const Clock::time_point now = Clock::now();
    const Json rates = rates_between(before, after, now - std::exchange(then, now));
    TRY(print_result(as_json ? to_text(rates) + '\n' : rates_line(rates)));
    before = std::move(after);
  }
  return {};
}

}  // namespace logstor::cli
