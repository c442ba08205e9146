#include "cli/terminal/program.h"

#include <fcntl.h>
#include <spdlog/sinks/stdout_sinks.h>
#include <spdlog/spdlog.h>

#include <csignal>

namespace logstor::cli {
namespace {

// Were one of them closed, a segment would be opened in its place and be printed to.
void occupy_standard_streams() {
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    if (::fcntl(stream, F_GETFD) < 0) ::open("/dev/null", O_RDWR);
  }
}

}  // namespace

std::optional<int> start_program(CLI::App& app, std::vector<std::string> arguments,
                                 int usage_code) {
  occupy_standard_streams();
  std::ignore = std::signal(SIGXFSZ, SIG_IGN);  // Past `ulimit -f`, get an error to report.
  spdlog::set_default_logger(std::make_shared<spdlog::logger>(
      app.get_name(), std::make_shared<spdlog::sinks::stderr_sink_mt>()));
  spdlog::set_pattern("%n: %v");
  app.set_version_flag("-V,--version", app.get_name() + " " + LOGSTORFS_VERSION);
  try {
    std::ranges::reverse(arguments);  // As CLI11 wants them.
    app.parse(arguments);
    return std::nullopt;
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : usage_code;
  }
}

Status print_result(const std::string& text) {
  if (std::fwrite(text.data(), 1, text.size(), stdout) == text.size() && std::fflush(stdout) == 0) {
    return {};
  }
  return sphere::fail_errno(errno, "standard output", "write");
}

}  // namespace logstor::cli
