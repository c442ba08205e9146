// Kinds and regimes that a program defines for itself. Sphere calls their functions from any
// thread, so they must be thread-safe. They must not throw, or use the store.
#pragma once

#include "layout.h"

namespace sphere {

constexpr Kind kFirstOwnKind{64};
constexpr Kind kLastOwnKind{127};

// A store records each kind's name, and opens only for programs that define all of its kinds.
struct KindDefinition {
  static constexpr size_t kMaxNameSize = 32;

  Kind kind;
  std::string name;
  // Whether there is a reference at `offset`. The answer must never change.
  std::function<bool(const Layout& layout, uint64_t offset)> is_reference;
};

// A regime is a set of partitions, and the rules by which they are managed.
enum class Regime : uint8_t {
  kSmallObjects = 1,  // Logged pages of objects, compacted by the collector.
  kZone = 2,          // Raw sectors that the mutator writes without logging, and frees itself.
};
constexpr Regime kFirstOwnRegime{8};
constexpr Regime kLastOwnRegime{15};

// A store opens without its regimes' definitions too, and then manages them by the usual rules.
struct RegimeDefinition {
  struct Survivor {
    Pid pid;
    std::span<const std::byte> contents;  // As stored: a large object is in several parts.
  };

  Regime regime;
  // Picks the new objects that go to this regime's partitions. The first regime to say yes wins.
  std::function<bool(const Layout& layout)> takes;
  // Whether a partition has enough garbage to be compacted. Without this, any is enough.
  std::function<bool(uint64_t live_bytes, uint64_t garbage_bytes)> should_compact{};
  // Orders a partition's objects when it is compacted. Without this, they go by PID.
  std::function<bool(const Survivor& left, const Survivor& right)> goes_before{};
};

}  // namespace sphere
