#include "cli/commands/daemon_process.h"

#include <fcntl.h>
#include <spdlog/sinks/syslog_sink.h>
#include <spdlog/spdlog.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "cli/terminal/program.h"
#include "store/base/threads.h"

namespace logstor::cli {
namespace {

constexpr std::string_view kReady = "ready";
constexpr int kFirstInherited = STDERR_FILENO + 1;

}  // namespace

Result<Background> Background::fork() {
  std::array<int, 2> ends{};
  if (::pipe2(ends.data(), O_CLOEXEC) != 0) return sphere::fail_errno(errno, "the daemon", "start");
  sphere::Descriptor reading(ends[0]);
  sphere::Descriptor writing(ends[1]);
  const pid_t child = ::fork();
  if (child < 0) return sphere::fail_errno(errno, "the daemon", "start");
  if (child > 0) return Background(std::move(reading), false);

  // Whatever the caller had open, such as a pipe or a lock, must not live as long as the daemon.
  reading = {};
  const auto kept = static_cast<unsigned>(writing.get());
  ::close_range(kFirstInherited, kept - 1, 0);
  ::close_range(kept + 1, ~0U, 0);
  add_message_sink(
      std::make_shared<spdlog::sinks::syslog_sink_mt>("logstorfs", LOG_PID, LOG_DAEMON, true), "");
  return Background(std::move(writing), true);
}

Status Background::wait_for_child() {
  std::string message;
  std::array<char, 1024> buffer{};
  for (ssize_t got = 0; (got = ::read(pipe_.get(), buffer.data(), buffer.size())) > 0;) {
    message.append(buffer.data(), static_cast<size_t>(got));
  }
  if (message == kReady) return {};
  return fail(Fault::kIo, "{}", message.empty() ? "the daemon died while mounting" : message);
}

void Background::report_ready() {
  ::setsid();
  std::ignore = ::chdir("/");
  const sphere::Descriptor null(::open("/dev/null", O_RDWR | O_CLOEXEC));
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) ::dup2(null.get(), stream);
  tell_parent(std::string(kReady));
}

void Background::report_failure(const Error& error) { tell_parent(error.message); }

void Background::tell_parent(const std::string& message) {
  if (pipe_) std::ignore = ::write(pipe_.get(), message.data(), message.size());
  pipe_ = {};
}

StopSignal::StopSignal() {
  sigemptyset(&signals_);
  sigaddset(&signals_, SIGTERM);
  // sigwait() receives a signal even if nohup or a shell set it to be ignored, so such signals are
  // left out of the set.
  for (const int signal : {SIGINT, SIGHUP}) {
    struct sigaction inherited {};
    ::sigaction(signal, nullptr, &inherited);
    if (inherited.sa_handler != SIG_IGN) sigaddset(&signals_, signal);
  }
  ::pthread_sigmask(SIG_BLOCK, &signals_, nullptr);
  std::ignore = std::signal(SIGPIPE, SIG_IGN);
}

void StopSignal::raise() { ::kill(::getpid(), SIGTERM); }

void StopSignal::wait() const {
  int signal = 0;
  ::sigwait(&signals_, &signal);
}

Result<std::unique_ptr<Watchdog>> Watchdog::start(std::function<void()> on_timeout) {
  std::unique_ptr<Watchdog> self(new Watchdog());
  self->thread_ = TRY(sphere::start_thread([watchdog = self.get(), call = std::move(on_timeout)] {
    if (watchdog->wait_for_timeout()) call();
  }));
  return self;
}

Watchdog::~Watchdog() {
  {
    const std::lock_guard lock(mutex_);
    is_cancelled_ = true;
  }
  changed_.notify_one();
  if (thread_.joinable()) thread_.join();
}

void Watchdog::arm(std::chrono::seconds timeout) {
  const std::lock_guard lock(mutex_);
  deadline_ = std::chrono::steady_clock::now() + timeout;
  changed_.notify_one();
}

bool Watchdog::wait_for_timeout() {
  std::unique_lock lock(mutex_);
  changed_.wait(lock, [&] { return is_cancelled_ || deadline_; });
  return !is_cancelled_ && !changed_.wait_until(lock, *deadline_, [&] { return is_cancelled_; });
}

void tell_service_manager_of_readiness() {
  // NOLINTNEXTLINE(concurrency-mt-unsafe): nothing here changes the environment.
  const char* variable = std::getenv("NOTIFY_SOCKET");
  const std::string_view name = variable != nullptr ? variable : "";
  sockaddr_un address{AF_UNIX, {}};
  if (name.empty() || name.size() > sizeof(address.sun_path)) return;
  name.copy(address.sun_path, name.size());
  if (name.front() == '@') address.sun_path[0] = '\0';
  constexpr std::string_view kMessage = "READY=1";
  const sphere::Descriptor socket(::socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  if (::sendto(socket.get(), kMessage.data(), kMessage.size(), MSG_NOSIGNAL,
               reinterpret_cast<const sockaddr*>(&address),
               static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + name.size())) < 0) {
    spdlog::warn("{}", sphere::fail_errno(errno, name, "report readiness").value().message);
  }
}

bool become_io_flusher() { return ::prctl(PR_SET_IO_FLUSHER, 1, 0, 0, 0) == 0; }

}  // namespace logstor::cli
