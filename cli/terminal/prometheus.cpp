#include "cli/terminal/prometheus.h"

#include <fmt/format.h>

#include "core/base/text.h"

namespace logstor::cli {
namespace {

// A name that ends in _total is a counter, and any other a gauge.
struct PlainMetric {
  const char* name;
  const char* path;  // In the status.
  const char* help;
};

constexpr auto kStoreMetrics = std::to_array<PlainMetric>({
    {"capacity_bytes", "/store/capacity_bytes", "The size of all segments."},
    {"used_bytes", "/store/used_bytes", "Data and metadata."},
    {"free_bytes", "/store/free_bytes", "What writes can still have."},
    {"data_bytes", "/store/data_bytes", "Live blocks of all images and files."},
    {"metadata_bytes", "/store/metadata_bytes", "Maps, file records and their twins."},
    {"stale_bytes", "/store/stale_bytes", "Space in zones that is ready to be refilled."},
    {"disk_size_bytes", "/disk/size_bytes", "The size of disk.img."},
    {"disk_mapped_bytes", "/disk/mapped_bytes", "The part of disk.img that is not holes."},
    {"snapshots", "/snapshots/count", "The number of snapshots."},
    {"clones", "/clones/count", "The number of clones."},
    {"snapshot_bytes", "/snapshots/held_bytes", "Data that only snapshots and clones hold."},
    {"snapshot_hidden_bytes", "/snapshots/hidden_bytes", "The part that deleted snapshots hold."},
    {"log_size_bytes", "/log/size_bytes", "The size of the log."},
    {"log_used_bytes", "/log/used_bytes", "What a recovery would have to read."},
    {"last_scrub_timestamp_seconds", "/last_scrub/unix_time", "When a scrub last ran to its end."},
    {"last_scrub_problems", "/last_scrub/problems", "What that found and could not heal."},
});
constexpr auto kDaemonMetrics = std::to_array<PlainMetric>({
    {"segment_read_bytes_total", "/counters/segment_read_bytes", "Read from the segments."},
    {"segment_written_bytes_total", "/counters/segment_written_bytes", "Written to the segments."},
    {"log_written_bytes_total", "/counters/log_bytes", "Written to the log."},
    {"commits_total", "/counters/commits", "Commits of disk.img."},
    {"checkpoints_total", "/counters/checkpoints", "Checkpoints."},
    {"cache_hits_total", "/counters/page_hits", "Uses of a metadata page that was cached."},
    {"cache_misses_total", "/counters/page_reads", "Uses of one that had to be read."},
    {"damaged_reads_total", "/counters/damaged_reads",
     "Reads that met damage or a device's error."},
    {"healed_pages_total", "/counters/pages_healed", "Metadata pages found with one bad copy."},
});
constexpr auto kRequestMetrics = std::to_array<PlainMetric>({
    {"requests_total", "count", "Requests to images and files."},
    {"request_bytes_total", "bytes", "Bytes in the requests that succeeded."},
    {"request_errors_total", "errors", "Requests that failed."},
});

std::string label(std::string_view name, const std::string& value) {
  std::string text = fmt::format("{}=\"", name);
  for (const char c : harmless_line(value)) {
    if (c == '\\' || c == '"') text += '\\';
    text += c;
  }
  return text + '"';
}

class Exposition {
 public:
  explicit Exposition(const Json& status)
      : status_(status), store_(label("store", status.at("store").value("config", ""))) {}

  std::string text() && {
    family("state", "1 for the state that the store is in.");
    for (const char* state : {"ok", "full", "read-only", "damaged"})
      sample("state", status_.at("state") == state ? 1 : 0, label("state", state));
    gauge("warnings", "How many `logstorfs status` shows.", status_.at("warnings").size());
    const bool is_mounted = !status_.at("daemon").is_null();
    gauge("mounted", "1 if a daemon serves the store.", is_mounted ? 1 : 0);
    add_all(kStoreMetrics);
    // Otherwise they would count only the work of this command.
    if (is_mounted) add_all(kDaemonMetrics);
    if (is_mounted && status_.contains("requests")) add_requests(status_.at("requests"));
    return std::move(text_);
  }

 private:
  void family(std::string_view name, std::string_view help, const char* type = nullptr) {
    if (type == nullptr) type = name.ends_with("_total") ? "counter" : "gauge";
    text_ += fmt::format("# HELP logstorfs_{0} {1}\n# TYPE logstorfs_{0} {2}\n", name, help, type);
  }
  void sample(std::string_view name, const Json& value, const std::string& labels = {}) {
    text_ += fmt::format("logstorfs_{}{{{}{}{}}} {}\n", name, store_, labels.empty() ? "" : ",",
                         labels, value.dump());
  }
  void gauge(std::string_view name, std::string_view help, const Json& value) {
    family(name, help);
    sample(name, value);
  }

  // What is not known is left out.
  void add_all(std::span<const PlainMetric> metrics) {
    for (const auto& [name, path, help] : metrics) {
      const Json::json_pointer at(path);
      if (!status_.contains(at) || !status_.at(at).is_number()) continue;
      family(name, help);
      sample(name, status_.at(at));
    }
  }

  void add_requests(const Json& requests) {
    for (const auto& [name, key, help] : kRequestMetrics) {
      family(name, help);
      for (const auto& [operation, tally] : requests.items())
        sample(name, tally.at(key), label("operation", operation));
    }
    family("request_duration_seconds", "The time that requests take in the daemon.", "histogram");
    for (const auto& [operation, tally] : requests.items())
      add_histogram(label("operation", operation), tally);

    const auto asked = requests.at("write").at("bytes").get<double>();
    const Json& counters = status_.at("counters");
    if (asked == 0) return;
    gauge("write_amplification_ratio",
          "Bytes written to the segments and the log, for each byte of write requests.",
          (counters.at("segment_written_bytes").get<double>() +
           counters.at("log_bytes").get<double>()) /
              asked);
  }

  void add_histogram(const std::string& operation, const Json& tally) {
    const auto bucket = [&](const std::string& bound, const Json& count) {
      sample("request_duration_seconds_bucket", count, operation + ',' + label("le", bound));
    };
    for (const auto& [microseconds, count] : tally.at("within_microseconds").items())
      bucket(fmt::format("{}", Json::parse(microseconds).get<double>() / 1e6), count);
    bucket("+Inf", tally.at("count"));
    sample("request_duration_seconds_sum", tally.at("nanoseconds").get<double>() / 1e9, operation);
    sample("request_duration_seconds_count", tally.at("count"), operation);
  }

  const Json& status_;
  const std::string store_;
  std::string text_;
};

}  // namespace

std::string prometheus_text(const Json& status) { return Exposition(status).text(); }

std::string prometheus_text_of_outage(const std::string& store) {
  return prometheus_text({{"state", nullptr},
                          {"warnings", Json::array({"the store gave no status"})},
                          {"store", {{"config", store}}},
                          {"daemon", nullptr}});
}

}  // namespace logstor::cli
