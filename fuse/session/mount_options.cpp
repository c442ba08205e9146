#include "fuse/session/mount_options.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <sstream>

namespace logstor::mounted {
namespace {

using namespace std::string_view_literals;

constexpr std::array kIgnored{
    ""sv,           "defaults"sv,      "auto"sv,       "noauto"sv,
    "nofail"sv,     "_netdev"sv,       "user"sv,       "nouser"sv,
    "users"sv,      "owner"sv,         "group"sv,      "dev"sv,
    "nodev"sv,      "suid"sv,          "nosuid"sv,     "atime"sv,
    "relatime"sv,   "norelatime"sv,    "async"sv,      "lazytime"sv,
    "nolazytime"sv, "strictatime"sv,   "nodiratime"sv, "default_permissions"sv,
    "diratime"sv,   "nostrictatime"sv, "iversion"sv,   "noiversion"sv,
    "nomand"sv,     "silent"sv,        "loud"sv};
constexpr std::array kPassedOn{"allow_other"sv, "allow_root"sv, "exec"sv,    "noexec"sv,
                               "noatime"sv,     "sync"sv,       "dirsync"sv, "debug"sv};

Result<unsigned> parse_wait_option(const std::string& item) {
  const std::string digits = item.substr(std::min(item.size(), "wait="sv.size()));
  const char* const end = digits.data() + digits.size();
  unsigned seconds = 0;
  const auto [stop, error] = std::from_chars(digits.data(), end, seconds);
  if (error == std::errc() && stop == end && seconds <= kMostWaitSeconds) return seconds;
  return fail(Fault::kInvalid, "mount option \"{}\" needs seconds from 0 to {}, as in wait=60",
              item, kMostWaitSeconds);
}

}  // namespace

Result<MountOptions> parse_mount_options(const std::vector<std::string>& lists) {
  MountOptions options;
  for (const std::string& list : lists) {
    std::istringstream items(list);
    for (std::string item; std::getline(items, item, ',');) {
      if (item == "ro" || item == "rw") {
        options.read_only = item == "ro";
      } else if (item == "wait" || item.starts_with("wait=")) {
        options.wait_seconds = TRY(parse_wait_option(item));
      } else if (std::ranges::count(kPassedOn, item) != 0) {
        options.for_libfuse.push_back(item);
      } else if (std::ranges::count(kIgnored, item) == 0 && !item.starts_with("x-") &&
                 !item.starts_with("X-") && !item.starts_with("comment=") &&
                 !item.starts_with("user=")) {
        return fail(
            Fault::kInvalid,
            "unknown mount option \"{}\"; the usual ones are ro, allow_root and allow_other", item);
      }
    }
  }
  return options;
}

}  // namespace logstor::mounted
