#include "store/page/duplicated_pages.h"

namespace sphere {

Result<std::optional<DuplicatedPages::Copy>> DuplicatedPages::read(Sector sector, Page& page) {
  Page second_copy;
  const Status first_read = read_copy(sector, Copy::kFirst, page);
  const Status second_read = read_copy(sector, Copy::kSecond, second_copy);
  if (!first_read && !second_read) {
    return fail(first_read.error().fault, "both copies of a metadata page are lost: {}; {}",
                first_read.error().message, second_read.error().message);
  }
  if (!first_read || (second_read && second_copy.header.lsn > page.header.lsn)) {
    page = second_copy;
    return Copy::kFirst;
  }
  if (!second_read || second_copy.header.lsn < page.header.lsn) return Copy::kSecond;
  return std::nullopt;
}

Status DuplicatedPages::write(std::span<Outgoing> pages) {
  for (Outgoing& outgoing : pages) checksum_new({&outgoing.page, 1});
  for (const bool starting : {true, false}) {
    for (const auto& [page, start_with] : pages) {
      const Copy copy = (start_with == Copy::kFirst) == starting ? Copy::kFirst : Copy::kSecond;
      TRY(segments_.write(sector_of(Sector{page.header.address.value()}, copy), bytes_of(page)));
    }
    TRY(segments_.flush());
  }
  return {};
}

void DuplicatedPages::checksum_new(std::span<Page> pages) const {
  for (Page& page : pages) write_checksum(mutable_bytes_of(page), salt_, checksum_kind_.load());
}

Status DuplicatedPages::write_new(std::span<const Page> pages) {
  if (pages.empty()) return {};
  const Sector first{pages.front().header.address.value()};
  TRY(segments_.write(first, std::as_bytes(pages)));
  return segments_.write(sector_of(first, Copy::kSecond), std::as_bytes(pages));
}

Status DuplicatedPages::read_copy(Sector sector, Copy copy, Page& page) {
  const Sector at = sector_of(sector, copy);
  TRY(segments_.read(at, mutable_bytes_of(page)));
  if (!has_valid_checksum(bytes_of(page), salt_)) {
    return fail(Fault::kDamaged, "{}: bad checksum", segments_.describe(at));
  }
  if (page.header.address != raw(sector)) {
    return fail(Fault::kDamaged, "{}: holds another page", segments_.describe(at));
  }
  return {};
}

Sector DuplicatedPages::sector_of(Sector first, Copy copy) const {
  return copy == Copy::kFirst ? first : segments_.geometry().second_copy_of(first);
}

}  // namespace sphere
