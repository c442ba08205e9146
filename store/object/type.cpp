#include <isa-l/crc64.h>

#include <algorithm>

#include "store/object/object_format.h"

namespace sphere {

Type::Type(std::string name, uint32_t version, uint64_t size, std::vector<uint64_t> references)
    : name_(std::move(name)), version_(version), size_(size), references_(std::move(references)) {
  std::ranges::sort(references_);
  references_.erase(std::unique(references_.begin(), references_.end()), references_.end());
  std::vector<Le64> numbers{version_, size_, references_.size()};
  numbers.insert(numbers.end(), references_.begin(), references_.end());
  const auto hash = [](uint64_t seed, Bytes bytes) {
    return crc64_ecma_refl(seed, reinterpret_cast<const unsigned char*>(bytes.data()),
                           bytes.size());
  };
  fingerprint_ = hash(hash(0, std::as_bytes(std::span(numbers))), std::as_bytes(std::span(name_)));
}

TypeDescriptor TypeDescriptor::of(const Type& type) {
  TypeDescriptor descriptor{type.fingerprint(), type.size(), type.version(), 0, {}, {}};
  copy_bytes(std::as_bytes(std::span(type.name())), mutable_bytes_of(descriptor.name));
  if (type.size() <= kMaxObjectSize) {
    for (const uint64_t offset : type.references()) descriptor.references.add(offset);
  }
  return descriptor;
}

}  // namespace sphere
