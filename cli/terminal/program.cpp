#include "cli/terminal/program.h"

#include <fcntl.h>
#include <spdlog/pattern_formatter.h>
#include <spdlog/sinks/stdout_sinks.h>
#include <spdlog/spdlog.h>

#include <csignal>

#include "cli/terminal/completion.h"
#include "core/base/text.h"
#include "store/segment/label.h"

namespace logstor::cli {
namespace {

constexpr size_t kMaxArguments = 20'000;
constexpr size_t kMaxArgumentSize = PATH_MAX - 1;
// A long message is cut in the middle, because its start names the file and its end says what to
// do. Only quoted input can make a message that long.
constexpr size_t kKeptAtEachEnd = 1000;

// Escapes unprintable characters in every message, so that no caller has to escape the names it
// quotes.
class HarmlessMessage final : public spdlog::custom_flag_formatter {
 public:
  void format(const spdlog::details::log_msg& message, const std::tm& /*time*/,
              spdlog::memory_buf_t& out) override {
    std::string text(message.payload.begin(), message.payload.end());
    if (text.size() > 2 * kKeptAtEachEnd) {
      text.replace(kKeptAtEachEnd, text.size() - 2 * kKeptAtEachEnd, " [...] ");
    }
    out.append(harmless_line(text));
  }
  std::unique_ptr<custom_flag_formatter> clone() const override {
    return std::make_unique<HarmlessMessage>();
  }
};

Status check_arguments(const std::vector<std::string>& arguments) {
  if (arguments.size() > kMaxArguments) {
    return fail(Fault::kTooLarge, "a command takes at most {} arguments", kMaxArguments);
  }
  for (size_t i = 0; i < arguments.size(); ++i) {
    if (arguments[i].size() <= kMaxArgumentSize) continue;
    return fail(Fault::kTooLarge, "argument {} is too long: it may have at most {} bytes", i + 1,
                kMaxArgumentSize);
  }
  return {};
}

// If a standard stream were closed, a segment could get its descriptor, and output would overwrite
// it.
void occupy_standard_streams() {
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    if (::fcntl(stream, F_GETFD) < 0) ::open("/dev/null", O_RDWR);
  }
}

// Returns a better message for a mistyped command, which CLI11 reports as a missing one.
std::string describe(const CLI::ParseError& error, const CLI::App& app) {
  const CLI::App* group = &app;
  while (!group->get_subcommands().empty()) group = group->get_subcommands().front();
  const std::vector<std::string> unknown = group->remaining();
  if (group->get_require_subcommand_min() == 0 || unknown.empty()) return error.what();
  return fmt::format("\"{}\" is not {}{}", unknown.front(),
                     unknown.front().starts_with('-') ? "an option" : "a command",
                     group == &app ? "" : " of " + group->get_name());
}

// A shell leaves "~" alone in quotes and after the "=" of an option. fstab and systemd always do.
bool has_unexpanded_tilde(std::string_view argument) {
  if (argument.starts_with("--")) argument.remove_prefix(argument.find('=') + 1);
  const std::string first(argument.substr(0, argument.find('/')));
  return first.starts_with('~') && ::access(first.c_str(), F_OK) != 0;
}

}  // namespace

void add_message_sink(std::shared_ptr<spdlog::sinks::sink> sink, const std::string& prefix) {
  auto formatter = std::make_unique<spdlog::pattern_formatter>();
  formatter->add_flag<HarmlessMessage>('*').set_pattern(prefix + "%*");
  sink->set_formatter(std::move(formatter));
  spdlog::default_logger()->sinks().push_back(std::move(sink));
}

std::optional<int> start_program(CLI::App& app, std::vector<std::string> arguments,
                                 int usage_code) {
  occupy_standard_streams();
  std::ignore = std::signal(SIGXFSZ, SIG_IGN);  // Past `ulimit -f`, get an error to report.
  spdlog::set_default_logger(std::make_shared<spdlog::logger>(app.get_name()));
  add_message_sink(std::make_shared<spdlog::sinks::stderr_sink_mt>(), "%n: ");
  if (const Status fit = check_arguments(arguments); !fit) {
    spdlog::error("{}", fit.error().message);
    return usage_code;
  }
  app.set_version_flag("-V,--version", fmt::format("{} {} (format version {})", app.get_name(),
                                                   LOGSTORFS_VERSION, sphere::kFormatVersion));
  if (!arguments.empty() && arguments.front() == "--complete") {
    return print_result(complete(app, std::span(arguments).subspan(1))) ? 0 : usage_code;
  }
  try {
    std::ranges::reverse(arguments);  // As CLI11 wants them.
    app.parse(arguments);
    return std::nullopt;
  } catch (const CLI::ParseError& error) {
    if (error.get_exit_code() == 0) return app.exit(error);
    spdlog::error("{}; run with --help for more information", describe(error, app));
    return usage_code;
  }
}

void report_failure(const Error& error, const std::vector<std::string>& arguments) {
  const bool needs_hint = error.message.ends_with(std::generic_category().message(ENOENT)) &&
                          std::ranges::any_of(arguments, has_unexpanded_tilde);
  spdlog::error(
      "{}{}", error.message,
      needs_hint ? "; \"~\" was not expanded, so write the home folder's path in full" : "");
}

Status print_result(const std::string& result) {
  const std::string text = harmless_lines(result);
  if (std::fwrite(text.data(), 1, text.size(), stdout) == text.size() && std::fflush(stdout) == 0) {
    return {};
  }
  return sphere::fail_errno(errno, "standard output", "write");
}

}  // namespace logstor::cli
