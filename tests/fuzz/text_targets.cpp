// What people write: sizes and config files.

#include <set>

#include "core/base/sizes.h"
#include "core/config/config.h"
#include "core/config/text_file.h"
#include "store/segment/geometry.h"
#include "tests/fuzz/target.h"

namespace logstor::fuzz {
namespace {

// A size survives being spelled, whether it was parsed or is any number.
void run_size(Bytes input) {
  const Result<uint64_t> parsed = parse_size(text_of(input));
  PROPERTY(parsed ? *parsed <= INT64_MAX : parsed.failed_with(Fault::kInvalid));
  const uint64_t number = take_padded<Le64>(input);
  PROPERTY(describe_size(number).ends_with('B'));
  for (const uint64_t size : {parsed.value_or(0), number / 2}) {
    PROPERTY(MUST(parse_size(spell_size(size))) == size);
    PROPERTY(MUST(parse_size(std::to_string(size))) == size);
  }
}

Samples size_samples() {
  return {"4096", "64m", " 1.5 GiB", "7.999e", "9223372036854775807", "0.000000000000000001EB"};
}

// A config that is accepted is within the limits, and a refusal names the file. It opens nothing.
void run_config(Bytes input) {
  const std::string path = "/stores/a.toml";
  const Result<std::string> text = decode_text(text_of(input), path);
  const Result<Config> config = text ? parse_config(*text, path) : Failure(text.error());
  if (!config) return PROPERTY(config.error().message.starts_with(path));

  const sphere::StoreOptions& store = config->store;
  PROPERTY(config->initial_size <= kMaxImageSize);
  PROPERTY(store.cache_size >= sphere::kMinCacheSize);
  PROPERTY(store.log_buffer_size >= sphere::kMinLogBufferSize);
  PROPERTY(store.log_size.value_or(sphere::kMinLogSize) <= sphere::kMaxLogSize);
  PROPERTY(store.log_path.starts_with('/') && store.log_path.find('\0') == std::string::npos);
  PROPERTY(!store.segments.empty() && store.segments.size() <= sphere::kMaxSegments);
  std::set<sphere::SegmentId> ids;
  for (const sphere::SegmentOptions& segment : store.segments) {
    PROPERTY(ids.insert(segment.id).second);
    PROPERTY(segment.path.starts_with('/') && segment.path.find('\0') == std::string::npos);
  }
}

Samples config_samples() {
  const std::string written = new_config_text("/stores/a.toml", kTiB, kGiB);
  std::string utf16 = "\xff\xfe";
  for (const char letter : written) utf16 += {letter, '\0'};
  return {written, utf16,
          "log = {path = 'l', size = 4194304}\nsnapshots = {every = '15 min', keep_last = 3}\n"
          "store.segment = [{path = \"\\u00e9\"}, {id = 0x7, path = '/b', max_size = '1.5g'}]\n"};
}

}  // namespace

const Target kSizeTarget{"size", run_size, size_samples};
const Target kConfigTarget{"config", run_config, config_samples};

}  // namespace logstor::fuzz
