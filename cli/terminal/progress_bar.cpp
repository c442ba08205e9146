#include "cli/terminal/progress_bar.h"

#include <unistd.h>

#include <atomic>

#include "core/base/sizes.h"
#include "core/base/text.h"

namespace logstor::cli {
namespace {

constexpr auto kFirstDraw = std::chrono::milliseconds(500);
constexpr auto kRedraw = std::chrono::milliseconds(100);
constexpr uint64_t kWidth = 20;
constexpr std::string_view kClearLine = "\r\033[K";

std::atomic<bool> interrupted = false;

}  // namespace

std::string progress_text(std::string_view stage, Counting counting, uint64_t done, uint64_t total,
                          uint64_t gained, std::chrono::duration<double> elapsed) {
  const auto amount = [&](uint64_t count) {
    return counting == Counting::kBytes ? describe_size(count) : std::to_string(count);
  };
  std::string text = harmless_line(stage);
  if (total == 0) {
    text += done == 0 ? "..." : "  " + amount(done);
  } else {
    done = std::min(done, total);
    const double share = static_cast<double>(done) / static_cast<double>(total);
    text += fmt::format(" [{:<{}}] {}%", std::string(static_cast<size_t>(share * kWidth), '#'),
                        kWidth, static_cast<unsigned>(share * 100));
  }
  if (gained == 0 || elapsed < kRedraw) return text;
  const double rate = static_cast<double>(gained) / elapsed.count();
  text += fmt::format("  {}/s", amount(static_cast<uint64_t>(std::min(rate, 1e18))));
  if (total == 0) return text;
  const auto left = static_cast<uint64_t>(std::min(static_cast<double>(total - done) / rate, 1e9));
  return text + fmt::format("  {}:{:02}:{:02} left", left / 3600, left / 60 % 60, left % 60);
}

ProgressBar::ProgressBar(Counting counting)
    : counting_(counting), next_draw_(Clock::now() + kFirstDraw) {
  interrupted.store(false);
  struct sigaction handler {};
  handler.sa_handler = [](int) { interrupted.store(true); };
  // A second Ctrl-C kills the process, which a store survives too.
  handler.sa_flags = static_cast<int>(SA_RESETHAND | SA_RESTART);
  ::sigaction(SIGINT, &handler, &old_handler_);
}

ProgressBar::~ProgressBar() {
  ::sigaction(SIGINT, &old_handler_, nullptr);
  clear();
}

void ProgressBar::clear() {
  if (std::exchange(drawn_, false)) fmt::print(stderr, "{}", kClearLine);
}

Progress ProgressBar::callback() { return std::bind_front(&ProgressBar::update, this); }

Status ProgressBar::check_interrupt() {
  return interrupted.load() ? fail(Fault::kBusy, "interrupted") : Status();
}

Status ProgressBar::update(std::string_view stage, uint64_t done, uint64_t total) {
  if (interrupted.load()) return fail(Fault::kBusy, "interrupted while {}", stage);
  const auto now = Clock::now();
  if (stage != stage_ || done < done_at_start_) {
    stage_ = stage;
    stage_start_ = now;
    done_at_start_ = done;
  }
  if (now < next_draw_) return {};
  next_draw_ = now + kRedraw;
  if (::isatty(STDERR_FILENO) == 0) return {};
  drawn_ = true;
  fmt::print(
      stderr, "{}{}", kClearLine,
      progress_text(stage, counting_, done, total, done - done_at_start_, now - stage_start_));
  return {};
}

}  // namespace logstor::cli
