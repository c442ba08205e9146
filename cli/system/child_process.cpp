#include "cli/system/child_process.h"

#include <fcntl.h>
#include <poll.h>
#include <spdlog/spdlog.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include <csignal>
#include <fstream>
#include <thread>

#include "store/base/threads.h"

namespace logstor::cli {
namespace {

constexpr auto kChildExitTimeout = std::chrono::seconds(1);

void keep_only_descriptor(int kept) {
  constexpr unsigned kFirstOrdinary = STDERR_FILENO + 1;
  ::close_range(kFirstOrdinary, static_cast<unsigned>(kept) - 1, 0);
  ::close_range(static_cast<unsigned>(kept) + 1, ~0U, 0);
  const sphere::Descriptor null(::open("/dev/null", O_RDWR | O_CLOEXEC));
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) ::dup2(null.get(), stream);
}

[[noreturn]] void run_as_child(const char* name, const ChildProcess::Job& job,
                               sphere::Descriptor socket) {
  sigset_t all;
  ::sigfillset(&all);
  ::sigprocmask(SIG_SETMASK, &all, nullptr);
  ::setsid();
  ::prctl(PR_SET_PDEATHSIG, SIGKILL);
  spdlog::default_logger_raw()->set_level(spdlog::level::off);
  keep_only_descriptor(socket.get());
  std::ignore = ::chdir("/");
  const Link parent(std::move(socket));
  const Status done = sphere::catching([&] {
    rename_process(name);
    job(parent);
    return Status();
  });
  std::_Exit(done ? EXIT_SUCCESS : EXIT_FAILURE);
}

}  // namespace

bool Link::send(std::string_view message) const {
  return TEMP_FAILURE_RETRY(::send(socket_.get(), message.data(), message.size(), MSG_NOSIGNAL)) >
         0;
}

Result<std::optional<std::string>> Link::receive(Clock::time_point deadline) const {
  std::array<char, 8 * kKiB> buffer{};
  for (;;) {
    const ssize_t got = ::recv(socket_.get(), buffer.data(), buffer.size(), MSG_DONTWAIT);
    if (got > 0) return std::string(buffer.data(), static_cast<size_t>(got));
    if (got == 0 || errno != EAGAIN) return fail(Fault::kIo, "the other process has ended");
    const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline - Clock::now()).count();
    if (left <= 0) return std::nullopt;
    pollfd wanted{socket_.get(), POLLIN, 0};
    ::poll(&wanted, 1, left > INT_MAX ? -1 : static_cast<int>(left));
  }
}

bool Link::has_peer() const {
  pollfd hang_up{socket_.get(), 0, 0};
  return ::poll(&hang_up, 1, 0) <= 0;
}

Result<std::unique_ptr<ChildProcess>> ChildProcess::start(const char* name, const Job& job) {
  std::array<int, 2> ends{};
  if (::socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends.data()) != 0)
    return sphere::fail_errno(errno, name, "start");
  sphere::Descriptor far(ends[1]);
  Link near{sphere::Descriptor(ends[0])};
  std::unique_ptr<ChildProcess> self(new ChildProcess(std::move(near)));
  self->pid_ = ::fork();
  if (self->pid_ < 0) return sphere::fail_errno(errno, name, "start");
  if (self->pid_ == 0) run_as_child(name, job, std::move(far));
  return self;
}

ChildProcess::~ChildProcess() {
  if (pid_ < 0) return;
  // If SIGCHLD is ignored, the id of a child that has ended may be another process's by now.
  if (link_.has_peer()) ::kill(pid_, SIGKILL);
  const auto deadline = Link::Clock::now() + kChildExitTimeout;
  while (::waitpid(pid_, nullptr, WNOHANG) == 0 && Link::Clock::now() < deadline)
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
}

void rename_process(const char* name) {
  ::prctl(PR_SET_NAME, name);
  std::ifstream file("/proc/self/cmdline");
  const auto size = static_cast<size_t>(std::distance(std::istreambuf_iterator<char>(file), {}));
  const std::string_view text = name;
  if (size <= text.size()) return;
  std::fill_n(program_invocation_name, size, '\0');
  text.copy(program_invocation_name, text.size());
}

}  // namespace logstor::cli
