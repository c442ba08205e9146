#include "cli/terminal/rates.h"

#include <fmt/format.h>

#include "core/base/sizes.h"

namespace logstor::cli {
namespace {

constexpr std::string_view kRatesRow =
    "{:>7} {:>7} {:>7}  {:>7} {:>7} {:>7}  {:>7} {:>7}  {:>7} {:>5} {:>5} {:>10}\n";

Json ratio(double part, double whole) { return whole > 0 ? Json(part / whole) : Json(); }

std::string figure(const Json& value, double scale, int digits) {
  return value.is_null() ? "-" : fmt::format("{:.{}f}", value.get<double>() * scale, digits);
}

}  // namespace

Json rates_between(const Json& before, const Json& after, std::chrono::duration<double> elapsed) {
  const auto gain = [&](const std::string& path) {
    const Json::json_pointer at(path);
    return after.at(at).get<double>() - before.at(at).get<double>();
  };
  const double seconds = elapsed.count();
  Json rates{{"seconds", seconds}};
  for (const auto& [operation, tally] : after.at("requests").items()) {
    const std::string path = "/requests/" + operation;
    const double count = gain(path + "/count");
    rates[operation] = {{"per_second", count / seconds},
                        {"bytes_per_second", gain(path + "/bytes") / seconds},
                        {"errors_per_second", gain(path + "/errors") / seconds},
                        {"mean_seconds", ratio(gain(path + "/nanoseconds") / 1e9, count)}};
  }
  const double hits = gain("/counters/page_hits");
  rates["write_amplification"] =
      ratio(gain("/counters/segment_written_bytes") + gain("/counters/log_bytes"),
            gain("/requests/write/bytes"));
  rates["cache_hit_ratio"] = ratio(hits, hits + gain("/counters/page_reads"));
  rates["free_bytes"] = after.at("free_bytes");
  return rates;
}

std::string rates_heading() {
  return fmt::format(kRatesRow, "READS/s", "MiB/s", "ms", "WRITE/s", "MiB/s", "ms", "FLUSH/s", "ms",
                     "TRIMS/s", "AMP", "HIT%", "FREE");
}

std::string rates_line(const Json& rates) {
  const auto count = [&](const char* of) { return figure(rates.at(of).at("per_second"), 1, 0); };
  const auto bytes = [&](const char* of) {
    return figure(rates.at(of).at("bytes_per_second"), 1.0 / kMiB, 1);
  };
  const auto time = [&](const char* of) { return figure(rates.at(of).at("mean_seconds"), 1e3, 3); };
  return fmt::format(kRatesRow, count("read"), bytes("read"), time("read"), count("write"),
                     bytes("write"), time("write"), count("flush"), time("flush"), count("discard"),
                     figure(rates.at("write_amplification"), 1, 2),
                     figure(rates.at("cache_hit_ratio"), 100, 1),
                     describe_size(rates.at("free_bytes").get<uint64_t>()));
}

}  // namespace logstor::cli
