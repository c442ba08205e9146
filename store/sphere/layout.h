// Describes an object to Sphere: its size, and which of its bytes are references to other objects.
// The garbage collectors follow those references, and treat all other bytes as opaque.
//
// These are plain values with no lock, and constructing them checks nothing. The call that
// allocates an object checks them: it fails with kInvalid if the Layout or Type is malformed, and
// with kTooLarge if the size is above 1 TiB.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <vector>

namespace sphere {

// A persistent object id. It never changes while the object lives, and may be reused once the
// object is reclaimed. Zero is the null reference.
enum class Pid : uint64_t {};
constexpr Pid kNullPid{};

// A reference takes this many bytes of an object, at an offset that is a multiple of it.
constexpr size_t kReferenceSize = 8;

// Where an object keeps its references. A program can define more kinds: see extensions.h.
enum class Kind : uint8_t {
  kScalar = 1,      // No references.
  kReferences = 2,  // An array of references, and nothing else.
  kNapier = 3,      // Some references (as many as Layout::info), followed by plain bytes.
  kInstance = 4,    // References at the offsets that the object's Type lists.
};

// A named layout that many objects, its instances, share. Types that differ in name, version, size
// or references are different types. Store::evolve() converts instances from one to another.
class Type {
 public:
  static constexpr size_t kMaxNameSize = 64;

  // `name` must have from 1 to kMaxNameSize bytes, and `size`, in bytes, must not be zero.
  // `references` are the byte offsets of the references, in any order.
  Type(std::string name, uint32_t version, uint64_t size, std::vector<uint64_t> references);

  const std::string& name() const { return name_; }
  uint32_t version() const { return version_; }
  uint64_t size() const { return size_; }
  // The offsets, sorted and without duplicates.
  const std::vector<uint64_t>& references() const { return references_; }
  // A hash of the name, version, size and references, by which the store identifies the type.
  uint64_t fingerprint() const { return fingerprint_; }

 private:
  std::string name_;
  uint32_t version_;
  uint64_t size_;
  std::vector<uint64_t> references_;
  uint64_t fingerprint_;
};

// One object's kind and its size in bytes. For a built-in kind, use the functions below.
struct Layout {
  Kind kind;
  uint64_t size;
  // For kNapier, the number of leading references. For kInstance, the type's fingerprint. For a
  // program's own kind, any 16-bit value. Otherwise zero.
  uint64_t info = 0;
  const Type* type = nullptr;  // Needed to allocate an instance.

  static Layout scalar(uint64_t size) { return {Kind::kScalar, size}; }
  static Layout references(uint32_t count) {
    return {Kind::kReferences, uint64_t{count} * kReferenceSize};
  }
  // An object of `size` bytes in all: `references` references, followed by plain bytes.
  static Layout napier(uint64_t references, uint64_t size) {
    return {Kind::kNapier, size, references};
  }
  // The result points to `type`, which must outlive it.
  static Layout instance(const Type& type) {
    return {Kind::kInstance, type.size(), type.fingerprint(), &type};
  }
};

// A callback that supplies a new object's contents. It is called once for each part of the object,
// in order, and fills `part` with the bytes that start at `offset`. `part` is the zeroed buffer
// that goes to the disk, so a large object never has to be in memory whole.
using Unswizzle = std::function<void(uint64_t offset, std::span<std::byte> part)>;

}  // namespace sphere
