#include "cli/system/mounts.h"

#include <fcntl.h>
#include <spawn.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/wait.h>

#include <algorithm>
#include <boost/filesystem/operations.hpp>
#include <charconv>
#include <fstream>
#include <sstream>

#include "fuse/session/session.h"

namespace logstor::cli {
namespace {

namespace fs = boost::filesystem;

// The kernel writes a space in a path as \040.
std::string unescape(std::string_view field) {
  std::string text;
  for (size_t at = 0; at < field.size(); ++at) {
    unsigned code = static_cast<unsigned char>(field[at]);
    if (code == '\\' && at + 3 < field.size()) {
      std::from_chars(&field[at + 1], &field[at + 1] + 3, code, 8);
      at += 3;
    }
    text += static_cast<char>(code);
  }
  return text;
}

std::optional<MountEntry> parse_entry(const std::string& line) {
  std::istringstream in(line);
  std::vector<std::string> fields;
  // The kernel does not escape all white space in a path.
  for (std::string field; std::getline(in, field, ' ');) fields.push_back(field);
  // ID PARENT DEVICE ROOT DIRECTORY OPTIONS [TAG...] - TYPE SOURCE OPTIONS
  const size_t count = fields.size();
  if (count < 10) return {};
  return MountEntry{fields[0],           fields[2],         fields[3],
                    unescape(fields[4]), fields[count - 3], unescape(fields[count - 2]),
                    fields.back()};
}

std::optional<Mount> as_store(const MountEntry& entry) {
  if (entry.type != mounted::kFilesystemType || entry.root != "/") return {};
  constexpr std::string_view kOwnerOption = "user_id=";
  const std::string& options = entry.options;
  const size_t at = options.find(kOwnerOption);
  if (at == std::string::npos) return {};
  uid_t owner = 0;
  std::from_chars(&options[at + kOwnerOption.size()], options.data() + options.size(), owner);
  return Mount{entry.directory, entry.source, entry.device, owner};
}

Status run_fusermount(const Mount& mount, std::string flags) {
  std::array<std::string, 4> words{"fusermount3", std::move(flags), "--", mount.directory};
  std::array<char*, 5> argv{words[0].data(), words[1].data(), words[2].data(), words[3].data()};
  pid_t child = 0;
  if (const int number = ::posix_spawnp(&child, argv[0], nullptr, nullptr, argv.data(), environ)) {
    return sphere::fail_errno(number, "fusermount3", "run");
  }
  int status = 0;
  if (::waitpid(child, &status, 0) == child && status == 0) return {};
  return fail(Fault::kBusy, "{}: fusermount3 cannot unmount it", mount.directory);
}

Status remove_mount(const Mount& mount, bool lazily) {
  if (::umount2(mount.directory.c_str(), lazily ? MNT_DETACH : 0) == 0) return {};
  if (errno != EPERM) return sphere::fail_errno(errno, mount.directory, "unmount");
  if (::getuid() != mount.owner) {
    return fail(Fault::kDenied, "{}: only its owner and root may unmount it", mount.directory);
  }
  return run_fusermount(mount, lazily ? "-uqz" : "-uq");
}

}  // namespace

Result<std::string> real_path(const std::string& path) {
  const sphere::Descriptor handle(::open(path.c_str(), O_PATH | O_CLOEXEC));
  if (!handle) return sphere::fail_errno(errno, path, "open");
  boost::system::error_code error;
  const fs::path real = fs::read_symlink(fmt::format("/proc/self/fd/{}", handle.get()), error);
  if (error) return sphere::fail_errno(error.value(), path, "resolve");
  return real.string();
}

std::optional<Mount> parse_mountinfo_line(const std::string& line) {
  const std::optional<MountEntry> entry = parse_entry(line);
  return entry ? as_store(*entry) : std::nullopt;
}

std::vector<MountEntry> list_all_mounts() {
  std::vector<MountEntry> entries;
  std::ifstream table("/proc/self/mountinfo");
  for (std::string line; std::getline(table, line);) {
    if (std::optional<MountEntry> entry = parse_entry(line)) entries.push_back(std::move(*entry));
  }
  return entries;
}

sphere::Descriptor open_mount(const MountEntry& mount) {
  sphere::Descriptor handle(::open(mount.directory.c_str(), O_RDONLY | O_NONBLOCK | O_CLOEXEC));
  struct statx info {};
  if (!handle || ::statx(handle.get(), "", AT_EMPTY_PATH, STATX_MNT_ID, &info) != 0 ||
      std::to_string(info.stx_mnt_id) != mount.id) {
    return {};
  }
  return handle;
}

std::vector<Mount> list_mounts() {
  std::vector<Mount> mounts;
  for (const MountEntry& entry : list_all_mounts()) {
    if (std::optional<Mount> mount = as_store(entry)) mounts.push_back(*mount);
  }
  return mounts;
}

std::optional<Mount> mount_at(const std::string& directory) {
  std::optional<Mount> topmost;
  for (const Mount& mount : list_mounts()) {
    if (mount.directory == directory) topmost = mount;
  }
  return topmost;
}

bool is_dead(const Mount& mount) {
  struct statfs info {};
  return ::statfs(mount.directory.c_str(), &info) != 0 &&
         (errno == ENOTCONN || errno == ECONNABORTED);
}

Status unmount(const Mount& mount) { return remove_mount(mount, false); }

Status unmount_lazily(const Mount& mount) { return remove_mount(mount, true); }

}  // namespace logstor::cli
