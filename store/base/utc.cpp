#include "store/base/utc.h"

#include <fmt/chrono.h>

namespace sphere {

std::string utc_text(uint64_t unix_time) {
  constexpr uint64_t kYear10000 = 253'402'300'800;
  return fmt::format("{:%FT%TZ}", fmt::gmtime(static_cast<std::time_t>(unix_time % kYear10000)));
}

}  // namespace sphere
