// Reads, creates and rewrites a small text file, such as the config, in whichever encoding an
// editor saved it: UTF-8 or UTF-16, with or without a byte-order mark. The functions take no lock,
// not even on the file, so the caller must prevent concurrent edits. A failed system call is
// returned as the system error.
#pragma once

#include <string>

#include "core/base/vocabulary.h"

namespace logstor {

// read_text_file() and decode_text() return UTF-8 without a byte-order mark, with lines that end in
// LF or CRLF. They fail with kInvalid on broken UTF-16, but do not validate UTF-8. read_text_file()
// also fails with kInvalid if `path` is not a regular file of at most `max_size` bytes.
// decode_text() uses `path` only in messages.
Result<std::string> read_text_file(const std::string& path, uint64_t max_size);
Result<std::string> decode_text(std::string text, const std::string& path);

// Creates the file and flushes it and its directory. Fails with kExists rather than overwrite a
// file. If the write fails, the new file is removed.
Status create_text_file(const std::string& path, std::string_view text);

// Takes the decoded text of a file and returns the new text.
using TextEdit = std::function<Result<std::string>(std::string)>;
// Applies `edit` to the file's text, and replaces the file atomically and durably by renaming a new
// copy over it. The encoding, owner, mode and ACL are preserved. If `edit` changes nothing, nothing
// is written. With `only_try`, this does everything but the rename, to test that the edit would
// work. `path` must be absolute, with no symbolic links. If there is no space for a copy, an edit
// that only adds to the end is appended in place.
//
// Fails with kInvalid as read_text_file() does, with the error of `edit`, or with kTooLarge if the
// result exceeds `max_size` bytes. It fails with the system error if the file or its directory is
// not writable. A failure leaves the old file in place, unless only the last step failed: the flush
// of the directory after the rename.
Status edit_text_file(const std::string& path, uint64_t max_size, const TextEdit& edit,
                      bool only_try = false);

}  // namespace logstor
