// Corrupts the files of the SampleStore as an attacker would: it changes fields and then recomputes
// the checksums, so that only the store's structural checks can detect the change. Not thread-safe.
#pragma once

#include <functional>

#include "tests/fuzz/sample_store.h"

namespace logstor::fuzz {

// One edit. Any bytes are one, as each number is taken modulo the choices that there are.
struct Forgery {
  Le8 method;
  Le8 family;
  Le16 field;
  Le8 part;  // Which bytes of the field.
  Le64 operand;
};

class Forger {
 public:
  explicit Forger(SampleStore& sample);

  void apply(const Forgery& forgery);
  // Changes the copies of the sector that holds `field`, and recomputes their checksums.
  void edit(const Field& field, const std::function<void(MutableBytes sector)>& change);

  // Whether a label or a root block was changed. Nothing can stand in for those.
  bool touched_headers() const { return touched_headers_; }

 private:
  sphere::Device& file_of(const Field& field) const;
  std::vector<uint64_t> copies_of(const Field& field) const;
  uint32_t salt_of(const Field& field) const;

  uint64_t get(const Field& field, size_t width = sizeof(Le64)) const;
  void set(const Field& field, uint64_t value, size_t width = sizeof(Le64));
  void wipe(const Field& field, size_t copies);
  void redirect(const Forgery& forgery, bool every_reference);
  void chain_log();

  SampleStore& sample_;
  std::unique_ptr<sphere::Device> log_;
  std::unique_ptr<sphere::Device> segment_;
  bool touched_headers_ = false;
};

}  // namespace logstor::fuzz
