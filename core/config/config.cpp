#include "core/config/config.h"

#include <toml++/toml.h>

#include <boost/filesystem/operations.hpp>
#include <charconv>
#include <numeric>
#include <sstream>

#include "core/base/sizes.h"
#include "core/base/text.h"
#include "core/config/nesting.h"
#include "core/config/text_file.h"
#include "store/segment/geometry.h"

namespace logstor {
namespace {

namespace fs = boost::filesystem;

constexpr uint64_t kMaxLogBufferSize = 64 * kMiB;
constexpr uint64_t kMaxLogReadBuffers = 1024;
constexpr uint64_t kMinConfiguredCache = 256 * kKiB;
constexpr uint64_t kMostKept = 1'000'000;

// Makes `cacheSize`, `cache_size` and `CacheSize` the same key.
std::string fold(std::string_view key) {
  std::string folded;
  for (const char c : key) {
    if (c != '_' && c != '-')
      folded += static_cast<char>(std::tolower(static_cast<unsigned char>(c)));
  }
  return folded;
}

size_t edit_distance(std::string_view from, std::string_view to) {
  std::vector<size_t> row(to.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char c : from) {
    size_t diagonal = row[0]++;
    for (size_t i = 1; i < row.size(); ++i) {
      const size_t best =
          std::min({row[i] + 1, row[i - 1] + 1, diagonal + (c == to[i - 1] ? 0 : 1)});
      diagonal = std::exchange(row[i], best);
    }
  }
  return row.back();
}

// A number may be written with or without quotes. Empty for any other type of value.
std::string text_of(const toml::node& node) {
  if (node.is_integer()) return std::to_string(node.as_integer()->get());
  return node.value_exact<std::string>().value_or("");
}

SegmentLines lines_of(const toml::table& segment) {
  SegmentLines lines{segment.source().begin.line, {}, false};
  for (const auto& [key, value] : segment) {
    lines.keys.emplace_back(key.source().begin.line, value.source().end.line);
    lines.has_id = lines.has_id || fold(key.str()) == "id";
  }
  std::ranges::sort(lines.keys);
  return lines;
}

class Parser {
 public:
  explicit Parser(const std::string& path) : path_(path) {}

  Result<Config> parse(const toml::table& file) {
    sphere::StoreOptions& store = config_.store;
    std::vector<Key> schedule{{"every", interval(config_.schedule.every)}};
    for (const auto& [key, count] : kRetentionKeys)
      schedule.push_back({key, number(config_.schedule.keep.*count, 0, kMostKept)});
    TRY(section(
        {{"session", section({{"readonly", flag(store.read_only)}})},
         {"log",
          section(
              {{"path", device(store.log_path), "logName"},
               {"size", size(store.log_size, sphere::kMinLogSize, sphere::kMaxLogSize), "logSize"},
               {"cache_size",
                size(store.log_buffer_size, sphere::kMinLogBufferSize, kMaxLogBufferSize)},
               {"cache_number", number(store.log_read_buffers, 1, kMaxLogReadBuffers)}})},
         {"recovery", section({{"debug_records", flag(store.debug_records)}})},
         {"store",
          section({{"cache_size", size(store.cache_size, kMinConfiguredCache, kTiB)},
                   {"segment", [this](const toml::node& node) { return segments(node); }}})},
         {"ceph", section({{"config", path(config_.ceph.config, "the path of Ceph's config file")},
                           {"user", name(config_.ceph.user)}})},
         {"snapshots", section(std::move(schedule))},
         {"monitoring", section({{"group", group(config_.monitoring_group)}})},
         {"disk", section({{"initial_size", size(config_.initial_size, 0, kMaxImageSize,
                                                 parse_disk_size)}})}})(file));
    if (store.log_path.empty()) {
      return fail(Fault::kInvalid, "{}: names no log; add [log] with a path", path_);
    }
    if (store.segments.empty()) {
      return fail(Fault::kInvalid, "{}: names no segment; add [[store.segment]] with a path",
                  path_);
    }
    if (sphere::is_rbd_path(store.log_path) ||
        std::ranges::any_of(store.segments, sphere::is_rbd_path, &sphere::SegmentOptions::path)) {
      TRY(ceph_config_);
    }
    return config_;
  }

 private:
  using Reader = std::function<Status(const toml::node&)>;
  struct Key {
    std::string_view name;
    Reader read;
    std::string_view alias{};
  };

  Failure bad(const toml::source_region& where, std::string_view problem) const {
    return fail(Fault::kInvalid, "{}:{}: {}", path_, where.begin.line, problem);
  }
  Failure expected(const toml::node& node, std::string_view what) const {
    return bad(node.source(), fmt::format("{} must be {}", current_key_, what));
  }

  Reader section(std::vector<Key> keys) {
    return [this, keys = std::move(keys)](const toml::node& node) -> Status {
      if (!node.is_table()) return expected(node, fmt::format("a section: [{}]", current_key_));
      std::vector<std::string_view> seen;
      for (const auto& [written, value] : *node.as_table()) {
        const Key* key = TRY(find_key(keys, written));
        if (std::ranges::count(seen, key->name) != 0) {
          return bad(written.source(), fmt::format("{} is given twice; keep one", key->name));
        }
        seen.push_back(current_key_ = key->name);
        TRY(key->read(value));
      }
      return {};
    };
  }

  Result<const Key*> find_key(const std::vector<Key>& keys, const toml::key& written) const {
    const std::string folded = fold(written.str());
    const auto distance = [&](const Key& key) {
      const size_t to_name = edit_distance(folded, fold(key.name));
      return key.alias.empty() ? to_name
                               : std::min(to_name, edit_distance(folded, fold(key.alias)));
    };
    const Key& nearest = *std::ranges::min_element(keys, {}, distance);
    if (distance(nearest) == 0) return &nearest;
    return bad(written.source(),
               fmt::format(R"(unknown key "{}"; the nearest known key here is "{}")", written.str(),
                           nearest.name));
  }

  Reader flag(bool& out) {
    return [this, &out](const toml::node& node) -> Status {
      if (!node.is_boolean()) return expected(node, "true or false");
      out = node.as_boolean()->get();
      return {};
    };
  }

  Reader number(uint64_t& out, uint64_t least, uint64_t most) {
    return [this, &out, least, most](const toml::node& node) -> Status {
      const std::string text = text_of(node);
      const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), out);
      if (error == std::errc() && end == text.data() + text.size() && out >= least && out <= most)
        return {};
      return expected(node, fmt::format("a whole number from {} to {}", least, most));
    };
  }

  template <class Out>
  Reader size(Out& out, uint64_t least, uint64_t most,
              Result<uint64_t> (*parse)(std::string_view) = parse_size) {
    return [this, &out, least, most, parse](const toml::node& node) -> Status {
      if (!node.is_integer() && !node.is_string()) return expected(node, R"(a size, like "64m")");
      const Result<uint64_t> bytes = parse(text_of(node));
      if (!bytes)
        return bad(node.source(), fmt::format("{}: {}", current_key_, bytes.error().message));
      if (*bytes < least || *bytes > most) {
        return expected(node, fmt::format("from {} to {}", spell_size(least), spell_size(most)));
      }
      out = *bytes;
      return {};
    };
  }

  Reader interval(std::chrono::seconds& out) {
    return [this, &out](const toml::node& node) -> Status {
      const std::optional<std::chrono::seconds> parsed = parse_interval(text_of(node));
      if (!parsed) return expected(node, R"(a time from "1s" to "366d", like "15m" or "1h")");
      out = *parsed;
      return {};
    };
  }

  Reader name(std::string& out) {
    return [this, &out](const toml::node& node) -> Status {
      out = node.value_exact<std::string>().value_or("");
      if (out.starts_with("client.")) out.erase(0, out.find('.') + 1);
      return !out.empty() && is_text(out) ? Status() : expected(node, "a name, in quotes");
    };
  }

  Reader group(std::string& out) {
    return [this, &out](const toml::node& node) -> Status {
      out = text_of(node);
      if (!out.empty() && is_text(out) && !out.starts_with('-')) return {};
      return expected(node, "a group's name in quotes, or its number");
    };
  }

  Reader device(std::string& out) {
    return [this, &out](const toml::node& node) -> Status {
      out = node.value_exact<std::string>().value_or("");
      if (!sphere::is_rbd_path(out)) return path(out, "the path of a file or a block device")(node);
      if (is_text(out) && out.size() < PATH_MAX && sphere::parse_rbd_path(out)) return {};
      return expected(node, R"("rbd:POOL/IMAGE" or "rbd:POOL/NAMESPACE/IMAGE", to be on Ceph)");
    };
  }

  Reader path(std::string& out, std::string_view what) {
    return [this, &out, what](const toml::node& node) -> Status {
      const std::string text = node.value_exact<std::string>().value_or("");
      if (text.empty() || text.find('\0') != std::string::npos) {
        return expected(node, fmt::format("{}, in quotes", what));
      }
      out = fs::absolute(text, fs::absolute(path_).parent_path()).string();
      const auto is_long = [](const fs::path& part) { return part.size() > NAME_MAX; };
      if (const fs::path whole(out);
          whole.size() >= PATH_MAX || std::any_of(whole.begin(), whole.end(), is_long)) {
        return expected(node, fmt::format("at most {} bytes in all, and {} in each name",
                                          PATH_MAX - 1, NAME_MAX));
      }
      if (!starts_with_unexpanded_tilde(text)) return {};
      Failure hint = bad(node.source(), fmt::format("{}: \"~\" is not expanded here; write the "
                                                    "home folder's path in full",
                                                    text));
      if (&out != &config_.ceph.config) return hint;
      ceph_config_ = hint;
      return {};
    };
  }

  // A folder may really be called "~".
  bool starts_with_unexpanded_tilde(const std::string& text) const {
    const size_t slash = text.find('/');
    if (!text.starts_with('~') || slash == std::string::npos) return false;
    boost::system::error_code error;
    const fs::path first = fs::absolute(path_).parent_path() / text.substr(0, slash);
    return fs::symlink_status(first, error).type() == fs::file_not_found;
  }

  Status segments(const toml::node& node) {
    if (node.is_table()) return segment(node);
    if (!node.is_array_of_tables()) return expected(node, "written as [[store.segment]]");
    for (const toml::node& each : *node.as_array()) TRY(segment(each));
    return {};
  }

  Status segment(const toml::node& node) {
    std::vector<sphere::SegmentOptions>& all = config_.store.segments;
    if (all.size() == sphere::kMaxSegments) {
      return bad(node.source(), fmt::format("a store has at most {} segments", all.size()));
    }
    sphere::SegmentOptions segment;
    uint64_t id = all.size();
    TRY(section({{"id", number(id, 0, sphere::kMaxSegments - 1)},
                 {"path", device(segment.path)},
                 {"max_size", size(segment.max_size, 0, kMaxImageSize)}})(node));
    segment.id = static_cast<sphere::SegmentId>(id);
    if (segment.path.empty()) return bad(node.source(), "this segment needs a path");
    if (const auto duplicate = std::ranges::find(all, segment.id, &sphere::SegmentOptions::id);
        duplicate != all.end()) {
      return bad(node.source(), fmt::format("{} and {} both have segment id {}; give each its own",
                                            duplicate->path, segment.path, id));
    }
    all.push_back(std::move(segment));
    config_.segment_lines.push_back(lines_of(*node.as_table()));
    return {};
  }

  const std::string& path_;
  Config config_;
  std::string_view current_key_;
  Status ceph_config_;  // What is wrong with that path. It matters only to a store on Ceph.
};

}  // namespace

std::string quote_for_config(const std::string& text) {
  std::ostringstream out;
  out << toml::toml_formatter(toml::value(text), toml::format_flags::allow_unicode_strings);
  return out.str();
}

Result<Config> load_config(const std::string& path) {
  const std::string text = TRY(read_text_file(path, kMaxConfigSize));
  // The store's files lie beside the config itself, not beside a link to it.
  boost::system::error_code error;
  const fs::path real = fs::canonical(path, error);
  return parse_config(text, error ? path : real.string());
}

Result<Config> parse_config(std::string_view text, const std::string& path) {
  if (const std::optional<size_t> line = first_line_nested_too_deep(text)) {
    return fail(Fault::kInvalid, "{}:{}: keys and values can nest at most {} deep", path, *line,
                kMaxNesting);
  }
  try {
    return Parser(path).parse(toml::parse(text));
  } catch (const toml::parse_error& error) {
    return fail(Fault::kInvalid, "{}:{}: is not valid TOML in UTF-8 or UTF-16: {}", path,
                error.source().begin.line, error.description());
  }
}

std::string new_config_text(const std::string& path, uint64_t disk_size, uint64_t capacity) {
  const std::string stem = fs::path(path).stem().string();
  return fmt::format(
      R"(# A logstorfs store. Paths are relative to this file. Units are powers of 1024.

[session]
readonly = false  # true opens every file read-only

[log]
path = {}  # a file, a block device, or "rbd:POOL/IMAGE"
size = "{}"
cache_size = "1m"  # the most that one write to the log carries

[recovery]
debug_records = false

[store]
cache_size = "128m"  # memory for metadata

# To grow the store, run `logstorfs segment add`, or raise max_size and mount again.
[[store.segment]]
id = 0
path = {}  # a file, a block device, or "rbd:POOL/IMAGE"
max_size = "{}"  # the file takes only what it holds

[disk]
initial_size = "{}"  # read at creation; truncate disk.img to resize it

# To take a snapshot every hour in which the disk has changed, and thin those out:
# [snapshots]
# every = "1h"
# keep_hourly = 24
# keep_daily = 7
# keep_weekly = 4
# keep_monthly = 12

# To let the members of a group run `logstorfs status` while the store is mounted:
# [monitoring]
# group = "prometheus"
)",
      quote_for_config(stem + ".pjl"), spell_size(sphere::kDefaultLogSize),
      quote_for_config(stem + ".pjs"), spell_size(capacity), spell_size(disk_size));
}

}  // namespace logstor
