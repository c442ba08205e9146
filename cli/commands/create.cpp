#include <spdlog/spdlog.h>
#include <unistd.h>

#include "cli/commands/commands.h"
#include "core/base/sizes.h"
#include "core/base/text.h"
#include "core/config/config.h"
#include "core/config/text_file.h"
#include "core/engine.h"
#include "store/config/machine_host.h"

namespace logstor::cli {
namespace {

Result<std::optional<uint64_t>> parse_flag(
    const char* flag, const std::optional<std::string>& text,
    Result<uint64_t> (*parse)(std::string_view) = parse_size) {
  if (!text) return std::nullopt;
  return TRY(sphere::within(flag, parse(*text)));
}

Status create_from(const std::string& path, std::optional<uint64_t> size,
                   std::optional<uint64_t> capacity) {
  Config config = TRY(load_config(path));
  std::vector<sphere::SegmentOptions>& segments = config.store.segments;
  if (capacity) {
    if (segments.size() > 1 || segments.front().max_size.value_or(*capacity) != *capacity) {
      return fail(Fault::kInvalid, "{}: sets another capacity; change max_size there instead",
                  path);
    }
    segments.front().max_size = capacity;
  }
  const uint64_t disk_size = size.value_or(config.initial_size);
  sphere::MachineHost host(config.ceph);
  TRY(Engine::create(host, config.store, disk_size));
  spdlog::info("created a {} disk; next: logstorfs mount {} DIR", describe_size(disk_size), path);
  return {};
}

}  // namespace

Status check_size_limit(std::string_view what, uint64_t bytes) {
  if (bytes <= kMaxImageSize) return {};
  return fail(Fault::kTooLarge, "{} can be at most {}", what, spell_size(kMaxImageSize));
}

Status create(const CreateArguments& arguments) {
  const std::string& path = arguments.config;
  const std::optional<uint64_t> size = TRY(parse_flag("--size", arguments.size, parse_disk_size));
  const std::optional<uint64_t> capacity = TRY(parse_flag("--capacity", arguments.capacity));
  TRY(check_size_limit("--size and --capacity", std::max(size, capacity).value_or(0)));
  if (::access(path.c_str(), F_OK) == 0) return create_from(path, size, capacity);

  if (!is_text(path.substr(path.rfind('/') + 1))) {
    return fail(Fault::kInvalid,
                "{}: the store's files are named after it, so its name must be UTF-8 text with no "
                "control characters",
                path);
  }
  TRY(create_text_file(path, new_config_text(path, size.value_or(kDefaultDiskSize),
                                             capacity.value_or(sphere::kDefaultSegmentSize))));
  Status created = create_from(path, size, capacity);
  if (!created) ::unlink(path.c_str());
  return created;
}

}  // namespace logstor::cli
