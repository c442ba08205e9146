// The whole store. The input chooses how its last session ended, and then forges its fields.

#include "tests/fuzz/exercise.h"
#include "tests/fuzz/forgery.h"
#include "tests/fuzz/target.h"

namespace logstor::fuzz {
namespace {

constexpr int kMostForgeries = 16;

// Returns whether the labels and root blocks are still good.
bool forge(SampleStore& sample, Bytes input) {
  const bool crashed = take_padded<Le8>(input) % 2 != 0;
  sample.restore(crashed ? SampleStore::Ending::kCrashed : SampleStore::Ending::kClosed);
  Forger forger(sample);
  for (int count = 0; count < kMostForgeries && !input.empty(); ++count) {
    forger.apply(take_padded<Forgery>(input));
  }
  return !forger.touched_headers();
}

void run_store(Bytes input) {
  SampleStore& sample = SampleStore::get();
  const bool has_good_headers = forge(sample, input);
  sample.keep("forged");
  exercise_reading(sample.host, sample.options);
  exercise_writing(sample.host, sample.options);
  sample.restore("forged");
  exercise_fsck(sample.host, sample.options, has_good_headers);
}

Samples store_samples() {
  Samples all{std::string(1, '\0'), std::string(1, '\1')};
  for (size_t number = 0; number < SampleStore::get().families.size(); ++number) {
    const auto family = static_cast<uint8_t>(number);
    all.push_back('\1' + text_of(bytes_of(Forgery{family, family, family, family, family})));
  }
  return all;
}

}  // namespace

const Target kStoreTarget{"store", run_store, store_samples};

}  // namespace logstor::fuzz
