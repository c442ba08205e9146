#include "core/images/tree/identity.h"

#include <xxhash.h>

#include <charconv>
#include <random>

namespace logstor {

// Two copies of a store have the same fingerprint, and may each give out the same number. The
// creation time tells such snapshots apart.
Identity identity_of(const Version& snapshot, const sphere::Store& store) {
  if (snapshot.identity != Identity{}) return snapshot.identity;
  struct Origin {
    sphere::Fingerprint store;
    Le32 number;
    Le64 created;
  };
  return identity_from(
      bytes_of(Origin{store.files().fingerprint(), snapshot.own_id, snapshot.created}));
}

Identity identity_from(Bytes anything) {
  XXH128_canonical_t hash;
  XXH128_canonicalFromHash(&hash, XXH3_128bits(anything.data(), anything.size()));
  return sphere::load<Identity>(bytes_of(hash));
}

Identity random_identity() {
  std::random_device random;
  Identity identity;
  std::ranges::generate(identity, [&] { return static_cast<std::byte>(random()); });
  return identity;
}

std::string spell_identity(const Identity& identity) {
  std::string text;
  for (const std::byte byte : identity) text += fmt::format("{:02x}", static_cast<unsigned>(byte));
  return text;
}

std::optional<Identity> parse_identity(std::string_view text) {
  Identity identity;
  if (text.size() != 2 * identity.size()) return std::nullopt;
  for (std::byte& byte : identity) {
    uint8_t value = 0;
    const char* end = text.begin() + 2;
    if (std::from_chars(text.begin(), end, value, 16).ptr != end) return std::nullopt;
    byte = std::byte{value};
    text.remove_prefix(2);
  }
  return identity;
}

}  // namespace logstor
