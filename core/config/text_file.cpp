#include "core/config/text_file.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <boost/locale/encoding_utf.hpp>

#include "store/base/descriptor.h"

namespace logstor {
namespace {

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

}  // namespace

Result<std::string> read_text_file(const std::string& path, uint64_t max_size) {
  return decode_text(TRY(read_bytes(path, max_size)), path);
}

Result<std::string> decode_text(std::string text, const std::string& path) {
  if (text.size() >= 2) {
    // With no mark, UTF-16 shows itself by the zero byte in its first, ASCII, character.
    const bool big_endian = text.starts_with("\xfe\xff") || text[0] == '\0';
    const bool little_endian = text.starts_with("\xff\xfe") || text[1] == '\0';
    if (big_endian || little_endian) text = TRY(from_utf16(text, big_endian, path));
  }
  constexpr std::string_view kMark = "\xef\xbb\xbf";
  if (text.starts_with(kMark)) text.erase(0, kMark.size());
  if (text.find('\n') == std::string::npos) std::ranges::replace(text, '\r', '\n');
  return text;
}

}  // namespace logstor
