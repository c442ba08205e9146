// A ByteSource and a ByteSink over strings, for testing backup streams without files. The strings
// must outlive them, and neither is thread-safe or can fail. stream_of() returns the stream that
// `send` produces, and throws if sending fails.
#pragma once

#include "core/backup/receive.h"
#include "core/backup/send.h"
#include "tests/support/results.h"

namespace logstor::test {

// It refers to `bytes`, and gives them in pieces, as a pipe does.
inline ByteSource reading(std::string_view bytes) {
  return [bytes](MutableBytes out) mutable -> Result<size_t> {
    const size_t count = std::min({bytes.size(), out.size(), size_t{10'000}});
    sphere::copy_bytes(bytes_of_text(bytes.substr(0, count)), out);
    bytes.remove_prefix(count);
    return count;
  };
}

inline ByteSink appending_to(std::string& bytes) {
  return [&bytes](Bytes more) {
    bytes.append(reinterpret_cast<const char*>(more.data()), more.size());
    return Status();
  };
}

inline std::string stream_of(Runtime& runtime, const SendRequest& request) {
  std::string bytes;
  MUST(send(runtime, request, appending_to(bytes)));
  return bytes;
}

}  // namespace logstor::test
