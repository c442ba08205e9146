// Reads and rewrites a small text file however an editor saved it: UTF-8 or UTF-16, with or without
// a byte-order mark.
#pragma once

#include <string>

#include "core/base/vocabulary.h"

namespace logstor {

// These return UTF-8 with no mark, and with lines that end in LF or CRLF.
Result<std::string> read_text_file(const std::string& path, uint64_t max_size);
Result<std::string> decode_text(std::string text, const std::string& path);

// Durably, and never over another file. A failed write leaves none.
Status create_text_file(const std::string& path, std::string_view text);

// Has `edit` change the text as read, and replaces the file durably and at one stroke. Its
// encoding, owner and mode stay. With `only_try`, it does all but the replacing. `path` is a real
// path.
using TextEdit = std::function<Result<std::string>(std::string)>;
Status edit_text_file(const std::string& path, uint64_t max_size, const TextEdit& edit,
                      bool only_try = false);

}  // namespace logstor
