#include "tests/benchmarks/sphere/machine.h"

#include <fcntl.h>
#include <malloc.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <system_error>

#include "store/base/descriptor.h"

namespace bench {
namespace {

namespace fs = std::filesystem;

void require(bool succeeded, const std::string& subject) {
  if (!succeeded) throw std::system_error(errno, std::generic_category(), subject);
}

sphere::Descriptor open_path(const fs::path& path) {
  sphere::Descriptor file(::open(path.c_str(), O_RDONLY | O_CLOEXEC));
  require(static_cast<bool>(file), path);
  return file;
}

// Passes any other of the blocked `signals` on to the child.
int wait_for(pid_t child, const sigset_t& signals) {
  int status = 0;
  for (int signal = 0; ::waitpid(child, &status, WNOHANG) == 0;) {
    if (::sigwait(&signals, &signal) == 0 && signal != SIGCHLD) ::kill(child, signal);
  }
  return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

}  // namespace

int run_in_scratch_directory(const fs::path& parent,
                             const std::function<int(const fs::path&)>& job) {
  sigset_t signals;
  ::sigemptyset(&signals);
  for (const int signal : {SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM})
    ::sigaddset(&signals, signal);
  ::sigprocmask(SIG_BLOCK, &signals, nullptr);

  std::string directory = parent / "sphere-bench-XXXXXX";
  require(::mkdtemp(directory.data()) != nullptr, parent);
  const pid_t child = ::fork();
  if (child == 0) {
    ::sigprocmask(SIG_UNBLOCK, &signals, nullptr);
    std::exit(job(directory));
  }
  const int status = child > 0 ? wait_for(child, signals) : EXIT_FAILURE;
  fs::remove_all(directory);
  require(child > 0, "fork");
  return status;
}

// Only free runs of 2 MiB are taken, so this touches some memory and frees all but a page of each.
void keep_memory_warm(uint64_t bytes) {
  constexpr size_t kRun = size_t{2} << 20;
  const auto page = static_cast<size_t>(::sysconf(_SC_PAGESIZE));
  const size_t available = static_cast<size_t>(::sysconf(_SC_AVPHYS_PAGES)) * page;
  const size_t runs = 1 + std::min<size_t>(bytes, available / 2) / kRun;
  void* memory = ::mmap(nullptr, runs * kRun, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
  require(memory != MAP_FAILED, "mmap");
  for (size_t run = 0; run < runs; ++run) {
    ::madvise(static_cast<char*>(memory) + run * kRun + page, kRun - page, MADV_DONTNEED);
  }
}

void start_afresh(const fs::path& directory) {
  for (const fs::path& path : fs::directory_iterator(directory)) fs::remove(path);
  require(::syncfs(open_path(directory).get()) == 0, directory);
  ::malloc_trim(0);
}

uint64_t space_used(const fs::path& directory) {
  uint64_t bytes = 0;
  for (const fs::path& path : fs::directory_iterator(directory)) {
    struct stat info {};
    require(::stat(path.c_str(), &info) == 0, path);
    bytes += static_cast<uint64_t>(info.st_blocks) * S_BLKSIZE;
  }
  return bytes;
}

void drop_from_host_cache(const fs::path& directory) {
  for (const fs::path& path : fs::directory_iterator(directory)) {
    const sphere::Descriptor file = open_path(path);
    require(::fdatasync(file.get()) == 0, path);
    errno = ::posix_fadvise(file.get(), 0, 0, POSIX_FADV_DONTNEED);
    require(errno == 0, path);
  }
}

}  // namespace bench
