#include "cli/system/processes.h"

#include <fmt/format.h>
#include <linux/capability.h>
#include <unistd.h>

#include <algorithm>
#include <boost/filesystem/operations.hpp>
#include <charconv>
#include <fstream>
#include <sstream>

namespace logstor::cli {
namespace {

namespace fs = boost::filesystem;

// Returns the names in a directory that are numbers.
std::vector<int> numbers_in(const std::string& directory) {
  std::vector<int> numbers;
  boost::system::error_code error;
  for (fs::directory_iterator it(directory, error), end; !error && it != end; it.increment(error)) {
    const std::string name = it->path().filename().string();
    if (int number = 0;
        std::from_chars(name.data(), name.data() + name.size(), number).ec == std::errc())
      numbers.push_back(number);
  }
  return numbers;
}

std::string process_file(pid_t process, const std::string& name) {
  std::ostringstream text;
  text << std::ifstream(fmt::format("/proc/{}/{}", process, name)).rdbuf();
  return text.str();
}

std::string command_of_process(pid_t process) {
  std::string command = process_file(process, "cmdline");
  if (command.ends_with('\0')) command.pop_back();
  std::ranges::replace(command, '\0', ' ');
  return command;
}

}  // namespace

std::vector<pid_t> list_processes() { return numbers_in("/proc"); }

std::optional<bool> overrides_permissions(pid_t process) {
  constexpr std::string_view kField = "\nCapEff:\t";
  constexpr uint64_t kOverriding = CAP_TO_MASK(CAP_DAC_OVERRIDE) | CAP_TO_MASK(CAP_SYS_ADMIN);
  const std::string status = process_file(process, "status");
  const size_t at = status.find(kField);
  if (at == std::string::npos) return std::nullopt;
  uint64_t effective = 0;
  std::from_chars(&status[at + kField.size()], status.data() + status.size(), effective, 16);
  // The map is read second. A process can enter a user namespace, but never come back.
  return (effective & kOverriding) != 0 &&
         process_file(process, "uid_map") == process_file(::getpid(), "uid_map");
}

std::optional<LockHolder> find_lock_holder(const std::vector<std::string>& files) {
  for (const pid_t process : list_processes()) {
    if (process == ::getpid()) continue;
    const std::string descriptors = fmt::format("/proc/{}/fd", process);
    bool holds_lock = false;
    bool has_fuse = false;
    for (const int descriptor : numbers_in(descriptors)) {
      boost::system::error_code error;
      const std::string file =
          fs::read_symlink(fmt::format("{}/{}", descriptors, descriptor), error).string();
      has_fuse = has_fuse || file == "/dev/fuse";
      if (std::ranges::count(files, file) == 0) continue;
      const std::string details = process_file(process, fmt::format("fdinfo/{}", descriptor));
      holds_lock = holds_lock || details.find("\nlock:") != std::string::npos;
    }
    if (holds_lock) return LockHolder{process, command_of_process(process), has_fuse};
  }
  return std::nullopt;
}

}  // namespace logstor::cli
