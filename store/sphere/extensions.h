// Lets a program define its own object kinds and regimes, which it passes in Options. A kind says
// where an object keeps its references. A regime is a set of partitions (the units of storage and
// of garbage collection) with its own rules for placement and compaction.
//
// Sphere calls the functions in these definitions from any thread, so they must be thread-safe.
// They must not throw or use the store, because Sphere may hold its own locks meanwhile. Creating
// or opening a store fails with kInvalid if a definition is malformed.
#pragma once

#include "layout.h"

namespace sphere {

constexpr Kind kFirstOwnKind{64};
constexpr Kind kLastOwnKind{127};

// A kind numbered from kFirstOwnKind to kLastOwnKind. The store records each kind's name. From then
// on, opening the store fails with kUnsupported unless that kind is defined under the same name.
struct KindDefinition {
  static constexpr size_t kMaxNameSize = 32;

  Kind kind;
  std::string name;  // From 1 to kMaxNameSize bytes.
  // Required. Whether the 8 bytes at `offset` of an object with this layout are a reference. The
  // answer for the same arguments must never change.
  std::function<bool(const Layout& layout, uint64_t offset)> is_reference;
};

// The built-in regimes. A program numbers its own from kFirstOwnRegime to kLastOwnRegime.
enum class Regime : uint8_t {
  kSmallObjects = 1,  // The default: logged pages of objects, compacted by the collector.
  kZone = 2,          // Raw sectors that their owner writes unlogged and frees. Not in this API.
};
constexpr Regime kFirstOwnRegime{8};
constexpr Regime kLastOwnRegime{15};

// A regime's rules are not stored. If a program opens the store without defining a regime, the
// default rules apply to that regime's partitions.
struct RegimeDefinition {
  // A live object in a partition that is being compacted.
  struct Survivor {
    Pid pid;
    // As stored: each piece of a large object is a separate Survivor.
    std::span<const std::byte> contents;
  };

  Regime regime;
  // Required. Whether a new object belongs in this regime. The first regime in Options::regimes
  // that returns true gets the object.
  std::function<bool(const Layout& layout)> takes;
  // Optional. Whether a partition has enough garbage for the background collector to compact it. By
  // default any garbage is enough.
  std::function<bool(uint64_t live_bytes, uint64_t garbage_bytes)> should_compact{};
  // Optional. The order in which compaction lays out a partition's objects. The default is by PID.
  std::function<bool(const Survivor& left, const Survivor& right)> goes_before{};
};

}  // namespace sphere
