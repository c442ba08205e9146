// What Sphere has to know of an object: its size, and where its references are.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <vector>

namespace sphere {

// Names an object for as long as it lives. Zero is the null reference.
enum class Pid : uint64_t {};
constexpr Pid kNullPid{};

// A reference takes this many bytes of an object, at an offset that is a multiple of it.
constexpr size_t kReferenceSize = 8;

enum class Kind : uint8_t {
  kScalar = 1,      // No references.
  kReferences = 2,  // Nothing else.
  kNapier = 3,      // A stated number at the front, and scalars after them.
  kInstance = 4,    // Wherever its Type says.
};

// The layout that some instances share. Any change to it makes another type: see evolve().
class Type {
 public:
  static constexpr size_t kMaxNameSize = 64;

  // `references` are offsets in bytes.
  Type(std::string name, uint32_t version, uint64_t size, std::vector<uint64_t> references);

  const std::string& name() const { return name_; }
  uint32_t version() const { return version_; }
  uint64_t size() const { return size_; }
  // In rising order.
  const std::vector<uint64_t>& references() const { return references_; }
  // A hash of all the above.
  uint64_t fingerprint() const { return fingerprint_; }

 private:
  std::string name_;
  uint32_t version_;
  uint64_t size_;
  std::vector<uint64_t> references_;
  uint64_t fingerprint_;
};

struct Layout {
  Kind kind;
  uint64_t size;
  // The leading references of a Napier object, the fingerprint of an instance's type, or 16 bits
  // for a program's own kind to use.
  uint64_t info = 0;
  const Type* type = nullptr;  // Needed to allocate an instance.

  static Layout scalar(uint64_t size) { return {Kind::kScalar, size}; }
  static Layout references(uint32_t count) {
    return {Kind::kReferences, uint64_t{count} * kReferenceSize};
  }
  static Layout napier(uint64_t references, uint64_t size) {
    return {Kind::kNapier, size, references};
  }
  static Layout instance(const Type& type) {
    return {Kind::kInstance, type.size(), type.fingerprint(), &type};
  }
};

// Fills in the part of an object that starts at `offset`. It is called once for each part, in
// order, on the zeroed buffer that goes to the disk.
using Unswizzle = std::function<void(uint64_t offset, std::span<std::byte> part)>;

}  // namespace sphere
