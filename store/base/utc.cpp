#include "store/base/utc.h"

#include <fmt/chrono.h>

namespace sphere {
namespace {

std::string format_utc(std::time_t seconds) {
  return fmt::format("{:%FT%TZ}", fmt::gmtime(seconds));
}

}  // namespace

std::string utc_text(uint64_t unix_time) {
  constexpr uint64_t kYear10000 = 253'402'300'800;
  return format_utc(static_cast<std::time_t>(unix_time % kYear10000));
}

std::string utc_text(std::chrono::system_clock::time_point time) {
  return format_utc(std::chrono::system_clock::to_time_t(time));
}

}  // namespace sphere
