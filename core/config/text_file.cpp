#include "core/config/text_file.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/xattr.h>

#include <algorithm>
#include <boost/locale/encoding_utf.hpp>

#include "store/base/descriptor.h"
#include "store/device/posix_host.h"

namespace logstor {
namespace {

constexpr std::string_view kByteOrderMark = "\xef\xbb\xbf";

struct TextEncoding {
  bool is_utf16 = false;
  bool is_big_endian = false;
  bool has_mark = false;
  bool ends_lines_with_cr = false;
};

Result<std::string> from_utf16(std::string_view bytes, bool big_endian, const std::string& path) {
  std::u16string units;
  for (size_t at = 0; at + 1 < bytes.size(); at += 2) {
    const auto high = static_cast<unsigned char>(bytes[big_endian ? at : at + 1]);
    const auto low = static_cast<unsigned char>(bytes[big_endian ? at + 1 : at]);
    units.push_back(static_cast<char16_t>(high << 8 | low));
  }
  const auto broken = [&] {
    return fail(Fault::kInvalid, "{}: is not valid UTF-16; save it as UTF-8", path);
  };
  if (bytes.size() % 2 != 0) return broken();
  try {
    return boost::locale::conv::utf_to_utf<char>(units, boost::locale::conv::stop);
  } catch (const boost::locale::conv::conversion_error&) {
    return broken();
  }
}

Result<std::string> read_bytes(const std::string& path, uint64_t max_size) {
  const sphere::Descriptor file(::open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK));
  struct stat info {};
  if (!file || ::fstat(file.get(), &info) != 0) return sphere::fail_errno(errno, path, "open");
  if (!S_ISREG(info.st_mode) || static_cast<uint64_t>(info.st_size) > max_size) {
    return fail(Fault::kInvalid, "{}: is not a config file, which is text of at most {} KiB", path,
                max_size / kKiB);
  }
  std::string bytes(static_cast<size_t>(info.st_size), '\0');
  for (size_t done = 0; done < bytes.size();) {
    const ssize_t got = ::read(file.get(), &bytes[done], bytes.size() - done);
    if (got <= 0) return sphere::fail_errno(got == 0 ? EIO : errno, path, "read");
    done += static_cast<size_t>(got);
  }
  return bytes;
}

Result<std::string> decode(std::string text, const std::string& path, TextEncoding& encoding) {
  if (text.size() >= 2) {
    // Without a byte-order mark, UTF-16 is recognised by the zero byte in its first character,
    // which is ASCII.
    encoding.is_big_endian = text.starts_with("\xfe\xff") || text[0] == '\0';
    encoding.is_utf16 = encoding.is_big_endian || text.starts_with("\xff\xfe") || text[1] == '\0';
    if (encoding.is_utf16) text = TRY(from_utf16(text, encoding.is_big_endian, path));
  }
  encoding.has_mark = text.starts_with(kByteOrderMark);
  if (encoding.has_mark) text.erase(0, kByteOrderMark.size());
  encoding.ends_lines_with_cr =
      text.find('\n') == std::string::npos && text.find('\r') != std::string::npos;
  if (encoding.ends_lines_with_cr) std::ranges::replace(text, '\r', '\n');
  return text;
}

std::string encode(std::string text, const TextEncoding& encoding) {
  if (encoding.ends_lines_with_cr) std::ranges::replace(text, '\n', '\r');
  if (encoding.has_mark) text.insert(0, kByteOrderMark);
  if (!encoding.is_utf16) return text;
  std::string bytes;
  for (const char16_t unit : boost::locale::conv::utf_to_utf<char16_t>(text)) {
    bytes += static_cast<char>(encoding.is_big_endian ? unit >> 8 : unit);
    bytes += static_cast<char>(encoding.is_big_endian ? unit : unit >> 8);
  }
  return bytes;
}

// Sets errno if it fails.
bool write_and_flush(const sphere::Descriptor& file, std::string_view bytes) {
  errno = ENOSPC;  // What a short write means.
  return ::write(file.get(), bytes.data(), bytes.size()) == std::ssize(bytes) &&
         ::fsync(file.get()) == 0;
}

// Gives the new file the owner, the mode and the ACL of the one at `path`.
Status write_like(const sphere::Descriptor& file, const std::string& bytes,
                  const std::string& path) {
  struct stat old {};
  if (::stat(path.c_str(), &old) != 0 || ::fchown(file.get(), old.st_uid, old.st_gid) != 0 ||
      ::fchmod(file.get(), old.st_mode & ACCESSPERMS) != 0) {
    return sphere::fail_errno(errno, path, "give a new copy its owner");
  }
  constexpr const char* kAcl = "system.posix_acl_access";
  std::array<char, 4096> acl{};
  if (const ssize_t size = ::getxattr(path.c_str(), kAcl, acl.data(), acl.size());
      size > 0 && ::fsetxattr(file.get(), kAcl, acl.data(), static_cast<size_t>(size), 0) != 0) {
    return sphere::fail_errno(errno, path, "give a new copy its ACL");
  }
  if (write_and_flush(file, bytes)) return {};
  return sphere::fail_errno(errno, path, "write a new copy");
}

Status replace_by_copy(const std::string& path, const std::string& bytes, bool only_try) {
  std::string copy = path.substr(0, path.rfind('/') + 1) + ".logstorfs-XXXXXX";
  const sphere::Descriptor file(::mkostemp(copy.data(), O_CLOEXEC));
  if (!file) return sphere::fail_errno(errno, path, "create a new copy beside it");
  Status replaced = write_like(file, bytes, path);
  if (replaced && !only_try) {
    if (::rename(copy.c_str(), path.c_str()) == 0) return sphere::flush_parent_directory(path);
    replaced = sphere::fail_errno(errno, path, "replace");
  }
  ::unlink(copy.c_str());
  return replaced;
}

// The file has the first `kept` of `bytes`. The rest usually fits in its last block.
Status append_in_place(const std::string& path, std::string_view bytes, size_t kept,
                       bool only_try) {
  const sphere::Descriptor file(::open(path.c_str(), O_WRONLY | O_APPEND | O_CLOEXEC));
  if (!file) return sphere::fail_errno(errno, path, "open");
  if (only_try || write_and_flush(file, bytes.substr(kept))) return {};
  const int number = errno;
  std::ignore = ::ftruncate(file.get(), static_cast<off_t>(kept));
  return sphere::fail_errno(number, path, "append");
}

}  // namespace

Result<std::string> read_text_file(const std::string& path, uint64_t max_size) {
  return decode_text(TRY(read_bytes(path, max_size)), path);
}

Result<std::string> decode_text(std::string text, const std::string& path) {
  TextEncoding encoding;
  return decode(std::move(text), path, encoding);
}

Status create_text_file(const std::string& path, std::string_view text) {
  const sphere::Descriptor file(
      ::open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0644));
  if (!file) return sphere::fail_errno(errno, path, "create");
  if (write_and_flush(file, text)) return sphere::flush_parent_directory(path);
  const int number = errno;
  ::unlink(path.c_str());
  return sphere::fail_errno(number, path, "write");
}

Status edit_text_file(const std::string& path, uint64_t max_size, const TextEdit& edit,
                      bool only_try) {
  TextEncoding encoding;
  const std::string old_bytes = TRY(read_bytes(path, max_size));
  const std::string text = TRY(decode(old_bytes, path, encoding));
  const std::string edited = TRY(edit(text));
  if (edited == text) return {};
  const std::string bytes = encode(edited, encoding);
  if (bytes.size() > max_size) {
    return fail(Fault::kTooLarge, "{}: would grow past {} KiB; shorten it", path, max_size / kKiB);
  }
  // A rename would replace even a file that the user has made read-only to protect it.
  if (::access(path.c_str(), W_OK) != 0) return sphere::fail_errno(errno, path, "write");

  Status replaced = replace_by_copy(path, bytes, only_try);
  // Adding a segment is the way out of a full host, so it must not need space there.
  if (replaced.failed_with(Fault::kNoSpace) && bytes.starts_with(old_bytes)) {
    return append_in_place(path, bytes, old_bytes.size(), only_try);
  }
  return replaced;
}

}  // namespace logstor
