#include "core/base/sizes.h"

#include <algorithm>
#include <boost/algorithm/string/case_conv.hpp>
#include <boost/algorithm/string/trim.hpp>
#include <charconv>

namespace logstor {
namespace {

constexpr std::string_view kUnits = "kmgtpe";
constexpr std::string_view kDigits = "0123456789";
constexpr size_t kMaxDigits = 19;

__extension__ using Wide = unsigned __int128;

std::string_view take_digits(std::string_view& text) {
  const std::string_view digits = text.substr(0, text.find_first_not_of(kDigits));
  text.remove_prefix(digits.size());
  return digits;
}

// The unit as a power of two, or nothing if it is no unit.
std::optional<size_t> shift_of(std::string_view text) {
  const std::string unit = boost::trim_copy(boost::to_lower_copy(std::string(text)));
  if (unit.empty() || unit == "b") return 0;
  const size_t index = kUnits.find(unit.front());
  const std::string_view rest = std::string_view(unit).substr(1);
  if (index == std::string_view::npos || !(rest.empty() || rest == "b" || rest == "ib")) return {};
  return 10 * (index + 1);
}

}  // namespace

Result<uint64_t> parse_size(std::string_view text) {
  std::string_view rest = text.substr(std::min(text.size(), text.find_first_not_of(" \t")));
  const std::string_view whole = take_digits(rest);
  std::string_view fraction;
  const bool has_point = rest.starts_with('.');
  if (has_point) {
    rest.remove_prefix(1);
    fraction = take_digits(rest);
  }
  const std::optional<size_t> shift = shift_of(rest);
  if (whole.empty() || !shift || (has_point && (fraction.empty() || *shift == 0))) {
    return fail(Fault::kInvalid, R"("{}" is not a size; write one like 4096, "64m" or "1.5t")",
                text);
  }
  Wide digits = 0;
  Wide scale = 1;
  for (const char digit : whole) digits = digits * 10 + kDigits.find(digit);
  for (const char digit : fraction) {
    digits = digits * 10 + kDigits.find(digit);
    scale *= 10;
  }
  const Wide bytes = (digits << *shift) / std::max<Wide>(scale, 1);
  if (whole.size() + fraction.size() > kMaxDigits || bytes > INT64_MAX) {
    return fail(Fault::kInvalid, R"("{}" is too large a size, or has too many digits)", text);
  }
  return static_cast<uint64_t>(bytes);
}

Result<uint64_t> parse_disk_size(std::string_view text) {
  const uint64_t bytes = TRY(parse_size(text));
  return text.find('.') != std::string_view::npos ? sphere::round_up(bytes, kBlockSize) : bytes;
}

std::string spell_size(uint64_t bytes) {
  size_t units = 0;
  for (; bytes != 0 && bytes % kKiB == 0; bytes /= kKiB) ++units;
  return std::to_string(bytes) + (units == 0 ? "" : std::string(1, kUnits[units - 1]));
}

std::string describe_size(uint64_t bytes) {
  if (bytes < kKiB) return fmt::format("{} B", bytes);
  auto value = static_cast<double>(bytes) / kKiB;
  size_t unit = 0;
  for (uint64_t rest = bytes / kKiB; rest >= kKiB; rest /= kKiB, ++unit) value /= kKiB;
  return fmt::format("{:.1f} {}iB", value, "KMGTPE"[unit]);
}

std::optional<std::chrono::seconds> parse_interval(std::string_view text) {
  using namespace std::chrono;
  constexpr std::array<std::pair<std::string_view, seconds>, 5> kIntervalUnits{
      {{"seconds", 1s}, {"minutes", 1min}, {"hours", 1h}, {"days", days(1)}, {"weeks", weeks(1)}}};
  uint32_t count = 0;
  std::string_view unit(std::from_chars(text.begin(), text.end(), count).ptr, text.end());
  if (unit.starts_with(' ')) unit.remove_prefix(1);
  if (count == 0 || unit.empty()) return std::nullopt;
  for (const auto& [name, length] : kIntervalUnits) {
    if (name.starts_with(unit) && count * length <= days(366)) return count * length;
  }
  return std::nullopt;
}

}  // namespace logstor
