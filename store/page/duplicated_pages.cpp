#include "store/page/duplicated_pages.h"

#include "store/base/checksum.h"

namespace sphere {

Result<std::optional<TwinPages::Copy>> TwinPages::read(Sector sector, Page& page) {
  Page twin;
  const Status first_read = read_copy(sector, Copy::kFirst, page);
  const Status twin_read = read_copy(sector, Copy::kTwin, twin);
  if (!first_read && !twin_read) {
    return fail(first_read.error().fault, "both copies of a metadata page are lost: {}; {}",
                first_read.error().message, twin_read.error().message);
  }
  if (!first_read || (twin_read && twin.header.lsn > page.header.lsn)) {
    page = twin;
    return Copy::kFirst;
  }
  if (!twin_read || twin.header.lsn < page.header.lsn) return Copy::kTwin;
  return std::nullopt;
}

Status TwinPages::write(std::span<Outgoing> pages) {
  for (Outgoing& outgoing : pages) seal(mutable_bytes_of(outgoing.page), salt_);
  for (const bool starting : {true, false}) {
    for (const auto& [page, start_with] : pages) {
      const Copy copy = (start_with == Copy::kFirst) == starting ? Copy::kFirst : Copy::kTwin;
      TRY(segments_.write(sector_of(Sector{page.header.address.value()}, copy), bytes_of(page)));
    }
    TRY(segments_.flush());
  }
  return {};
}

void TwinPages::seal_new(std::span<Page> pages) const {
  for (Page& page : pages) seal(mutable_bytes_of(page), salt_);
}

Status TwinPages::write_new(std::span<const Page> pages) {
  if (pages.empty()) return {};
  const Sector first{pages.front().header.address.value()};
  TRY(segments_.write(first, std::as_bytes(pages)));
  return segments_.write(sector_of(first, Copy::kTwin), std::as_bytes(pages));
}

Status TwinPages::read_copy(Sector sector, Copy copy, Page& page) {
  const Sector at = sector_of(sector, copy);
  TRY(segments_.read(at, mutable_bytes_of(page)));
  if (!is_sealed(bytes_of(page), salt_)) {
    return fail(Fault::kDamaged, "{}: bad checksum", segments_.describe(at));
  }
  if (page.header.address != raw(sector)) {
    return fail(Fault::kDamaged, "{}: holds another page", segments_.describe(at));
  }
  return {};
}

Sector TwinPages::sector_of(Sector first, Copy copy) const {
  return copy == Copy::kFirst ? first : segments_.geometry().twin_of(first);
}

}  // namespace sphere
