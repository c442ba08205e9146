// Simple in-memory reference models that tests compare the engine with. ModelImage holds the
// expected bytes of an image or file. Model records the steps since the last flush, to decide
// whether a state found after a crash is a legal one. Not thread-safe.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "tests/support/engine_rig.h"

namespace logstor::test {

struct Block {
  std::shared_ptr<const std::string> bytes;

  bool operator==(const Block& other) const { return *bytes == *other.bytes; }
};

struct ModelImage {
  uint64_t size = 0;
  std::map<uint64_t, Block> blocks;  // By offset. None is all zeros.

  bool operator==(const ModelImage&) const = default;

  std::string read(uint64_t offset, uint64_t length) const {
    const uint64_t start = offset - offset % kBlockSize;
    std::string text(sphere::round_up(offset + length, kBlockSize) - start, '\0');
    for (auto it = blocks.lower_bound(start); it != blocks.end() && it->first < offset + length;
         ++it) {
      text.replace(it->first - start, kBlockSize, *it->second.bytes);
    }
    return text.substr(offset - start, length);
  }

  void resize(uint64_t new_size) {
    blocks.erase(blocks.lower_bound(new_size), blocks.end());
    put(new_size, zeros(sphere::round_up(new_size, kBlockSize) - new_size));
    size = new_size;
  }

  // Leaves the size alone.
  void put(uint64_t offset, std::string_view data) {
    while (!data.empty()) {
      const uint64_t start = offset - offset % kBlockSize;
      const size_t count = std::min(data.size(), start + kBlockSize - offset);
      std::string block =
          read(start, kBlockSize).replace(offset - start, count, data.substr(0, count));
      if (sphere::is_zero(std::as_bytes(std::span(block)))) {
        blocks.erase(start);
      } else {
        blocks[start] = {std::make_shared<const std::string>(std::move(block))};
      }
      offset += count;
      data.remove_prefix(count);
    }
  }
};

inline ModelImage read_image(const File& file, uint64_t size) {
  ModelImage found{size, {}};
  uint64_t end = 0;
  while (const std::optional<uint64_t> start = MUST(file.seek_data(end))) {
    end = MUST(file.seek_hole(*start)).value();
    found.put(*start, read_text(file, *start, end - *start));
  }
  return found;
}

// The world at the last flush, and each step since. A crash may stop after any of them.
template <class World>
class Model {
 public:
  using Step = std::function<void(World&)>;

  explicit Model(const World& start) : durable_(start), now_(start) {}

  const World& now() const { return now_; }

  void add(Step step) {
    step(now_);
    steps_.push_back(std::move(step));
  }

  void make_durable() {
    durable_ = now_;
    steps_.clear();
  }

  // Goes back to the moment at which the world was `found`, if there was one.
  bool recover_to(const World& found) {
    now_ = durable_;
    for (size_t next = 0; now_ != found; ++next) {
      if (next == steps_.size()) return false;
      steps_[next](now_);
    }
    make_durable();
    return true;
  }

 private:
  World durable_;
  World now_;
  std::vector<Step> steps_;
};

}  // namespace logstor::test
