// Helpers for unit tests: MUST() unwraps a Result or throws, which fails the test, and fails()
// asserts that a Result has a given Fault. Also generates test data, and the seeds of random tests.
// The helpers keep no state and need no lock.
#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <cstdlib>
#include <random>
#include <stdexcept>
#include <string>

#include "store/base/checksum.h"

namespace sphere::test {

template <class T>
T must(Result<T> result, const char* file, int line) {
  if (!result)
    throw std::runtime_error(fmt::format("{}:{}: {}", file, line, result.error().message));
  return detail::unwrap(std::move(result));
}

template <class T>
testing::AssertionResult fails(const Result<T>& result, Fault fault, std::string_view part = "") {
  if (result) return testing::AssertionFailure() << "it succeeded";
  const Error& error = result.error();
  if (error.fault == fault && error.message.find(part) != std::string::npos) {
    return testing::AssertionSuccess();
  }
  return testing::AssertionFailure()
         << "fault " << static_cast<int>(error.fault) << ": " << error.message;
}

inline Bytes as_bytes(std::string_view text) { return std::as_bytes(std::span(text)); }
inline MutableBytes as_mutable_bytes(std::string& text) {
  return std::as_writable_bytes(std::span(text));
}

// Bytes that depend on `seed`, none of them zero.
inline std::string pattern(uint64_t seed, size_t size) {
  std::string text(size, '\0');
  uint64_t state = seed;
  for (size_t at = 0; at < size; at += sizeof(state)) {
    state = state * 6364136223846793005U + 1442695040888963407U;
    const uint64_t word = (state ^ state >> 29) | 0x0101010101010101U;
    std::memcpy(&text[at], &word, std::min(sizeof(word), size - at));
  }
  return text;
}

// Returns `text` with its last four bytes replaced by the CRC32C of the others, as in a metadata
// block of ext4. All such texts of one length have the same CRC32C.
inline std::string ending_in_own_crc(std::string text) {
  const size_t end = text.size() - sizeof(Le32);
  save(Le32{crc32c(as_bytes(text).first(end))}, as_mutable_bytes(text), end);
  return text;
}

// The seeds of a random test. LOGSTORFS_SEED and LOGSTORFS_SEEDS set the first and how many.
inline std::vector<uint64_t> seeds(uint64_t usual_count) {
  const auto setting = [](const char* name, uint64_t otherwise) {
    const char* text = std::getenv(name);
    return text != nullptr ? std::stoull(text) : otherwise;
  };
  std::vector<uint64_t> all(setting("LOGSTORFS_SEEDS", usual_count));
  std::generate(all.begin(), all.end(),
                [next = setting("LOGSTORFS_SEED", 1)]() mutable { return next++; });
  return all;
}

// Runs `body` for each seed until one fails, and says how to replay that one.
template <class Body>
void for_each_seed(uint64_t usual_count, const Body& body) {
  for (const uint64_t seed : seeds(usual_count)) {
    SCOPED_TRACE(fmt::format("replay with LOGSTORFS_SEED={} LOGSTORFS_SEEDS=1", seed));
    ASSERT_NO_THROW(body(seed));
    if (testing::Test::HasFailure()) return;
  }
}

}  // namespace sphere::test

// Yields the value of a Result, or ends the test.
#define MUST(...) ::sphere::test::must((__VA_ARGS__), __FILE__, __LINE__)
