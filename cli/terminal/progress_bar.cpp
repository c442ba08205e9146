#include "cli/terminal/progress_bar.h"

#include <unistd.h>

#include <atomic>

#include "core/base/text.h"

namespace logstor::cli {
namespace {

constexpr auto kFirstDraw = std::chrono::milliseconds(500);
constexpr auto kRedraw = std::chrono::milliseconds(100);
constexpr uint64_t kWidth = 30;
constexpr std::string_view kClearLine = "\r\033[K";

std::atomic<bool> interrupted = false;

}  // namespace

ProgressBar::ProgressBar() : next_draw_(std::chrono::steady_clock::now() + kFirstDraw) {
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

Status ProgressBar::update(std::string_view stage, uint64_t done, uint64_t total) {
  if (interrupted.load()) return fail(Fault::kBusy, "interrupted while {}", stage);
  const auto now = std::chrono::steady_clock::now();
  if (now < next_draw_) return {};
  next_draw_ = now + kRedraw;
  if (::isatty(STDERR_FILENO) == 0) return {};
  drawn_ = true;
  if (total == 0) {
    fmt::print(stderr, "{}{}...", kClearLine, harmless_line(stage));
  } else {
    done = std::min(done, total);
    fmt::print(stderr, "{}{} [{:<{}}] {}%", kClearLine, harmless_line(stage),
               std::string(done * kWidth / total, '#'), kWidth, done * 100 / total);
  }
  return {};
}

}  // namespace logstor::cli
