#include "tests/fuzz/forgery.h"

#include "store/base/checksum.h"
#include "tests/fuzz/target.h"

namespace logstor::fuzz {
namespace {

using Home = Field::Home;
using sphere::kSectorSize, sphere::SectorBytes;

enum class Method : uint8_t {
  kSet,
  kSetSmall,
  kSetExtreme,
  kAdd,
  kFlip,
  kCopy,  // From another field of the family.
  kRedirect,
  kRedirectAll,
  kWipe,
  kCount,
};

template <class T>
const T& choose(const std::vector<T>& choices, uint64_t number) {
  return choices[number % choices.size()];
}

// At or next to zero, the top or the middle of the range of `width` bytes.
uint64_t extreme(uint64_t operand, size_t width) {
  const uint64_t middle = uint64_t{1} << (8 * width - 1);
  return std::array<uint64_t, 6>{0, 0, 1, UINT64_MAX, middle, middle - 1}[operand % 6];
}

}  // namespace

Forger::Forger(SampleStore& sample)
    : sample_(sample),
      log_(MUST(sample.host.open("log", sphere::Access::kWrite, sphere::Caching::kCached))),
      segment_(
          MUST(sample.host.open("segment", sphere::Access::kWrite, sphere::Caching::kCached))) {}

void Forger::apply(const Forgery& forgery) {
  const Family& family = choose(sample_.families, forgery.family);
  const uint64_t operand = forgery.operand;
  const size_t width = std::array<size_t, 8>{1, 1, 2, 4, 4, 4, 8, 8}[forgery.part % 8];
  const size_t lead = forgery.part / 8U * width % sizeof(Le64);
  Field field = choose(family, forgery.field);
  field.offset = std::min(field.offset + lead, kSectorSize - 1);

  switch (static_cast<Method>(forgery.method % raw(Method::kCount))) {
    case Method::kSet:
      return set(field, operand, width);
    case Method::kSetSmall:
      return set(field, operand % 12, width);
    case Method::kSetExtreme:
      return set(field, extreme(operand, width), width);
    case Method::kAdd:
      return set(field, get(field, width) + operand % 17 - 8, width);
    case Method::kFlip:
      return set(field, get(field, width) ^ uint64_t{1} << operand % (8 * width), width);
    case Method::kCopy: {
      Field source = choose(family, operand);
      source.offset = std::min(source.offset + lead, kSectorSize - 1);
      return set(field, get(source, width), width);
    }
    case Method::kRedirect:
      return redirect(forgery, false);
    case Method::kRedirectAll:
      return redirect(forgery, true);
    case Method::kWipe:
    case Method::kCount:
      return wipe(field, operand % 4 == 0 ? 1 : 2);
  }
}

// Makes cycles and shared subtrees. The target mostly has the shape of the one that it replaces.
void Forger::redirect(const Forgery& forgery, bool every_reference) {
  std::vector<std::pair<const SampleObject*, Field>> references;
  for (const SampleObject& object : sample_.objects) {
    for (const Field& field : object.references) {
      if (get(field) != 0) references.emplace_back(&object, field);
    }
  }
  if (references.empty()) return;
  // By shape first, or the many references to nodes would crowd out the rest.
  const Shape shape = choose(references, forgery.family * uint64_t{257}).first->shape;
  std::erase_if(references, [&](const auto& each) {
    return forgery.family % 2 == 0 ? each.first->shape != shape
                                   : each.first->shape.size == sizeof(BTreeNode);
  });
  if (references.empty()) return;
  const auto& [holder, field] = choose(references, forgery.field);

  const auto old = std::ranges::find(sample_.objects, Pid{get(field)}, &SampleObject::pid);
  std::vector<Pid> targets;
  for (const SampleObject& object : sample_.objects) {
    if (forgery.part % 4 == 0 || old == sample_.objects.end() || object.shape == old->shape) {
      targets.push_back(object.pid);
    }
  }
  const Pid target = forgery.part % 8 == 1 ? holder->pid : choose(targets, forgery.operand);
  if (!every_reference) return set(field, raw(target));
  for (const Field& each : holder->references) set(each, raw(target));
}

void Forger::edit(const Field& field, const std::function<void(MutableBytes)>& change) {
  touched_headers_ |= field.home != Home::kPage && field.home != Home::kLogBlock;
  for (const uint64_t copy : copies_of(field)) {
    SectorBytes sector{};
    MUST(file_of(field).read(copy * kSectorSize, sector));
    change(sector);
    sphere::write_checksum(sector, salt_of(field));
    MUST(file_of(field).write_durably(copy * kSectorSize, sector));
  }
  if (field.home == Home::kLogBlock) chain_log();
}

uint64_t Forger::get(const Field& field, size_t width) const {
  SectorBytes sector{};
  MUST(file_of(field).read(field.sector * kSectorSize, sector));
  Bytes bytes = Bytes(sector).subspan(field.offset, std::min(width, kSectorSize - field.offset));
  return take_padded<Le64>(bytes);
}

void Forger::set(const Field& field, uint64_t value, size_t width) {
  const Le64 stored = value;
  edit(field, [&](MutableBytes sector) {
    sphere::copy_bytes(bytes_of(stored).first(std::min(width, kSectorSize - field.offset)),
                       sector.subspan(field.offset));
  });
}

void Forger::wipe(const Field& field, size_t copies) {
  touched_headers_ |= field.home != Home::kPage && field.home != Home::kLogBlock;
  for (const uint64_t copy : copies_of(field)) {
    if (copies-- == 0) return;
    MUST(file_of(field).write_durably(copy * kSectorSize, SectorBytes{}));
  }
}

// Each block names the checksum of the one before.
void Forger::chain_log() {
  const uint32_t salt = salt_for(sample_.fingerprint, sphere::ChecksumDomain::kLogBlock);
  std::optional<Le32> previous;
  for (const uint64_t index : sample_.log_sectors) {
    SectorBytes sector{};
    MUST(log_->read(index * kSectorSize, sector));
    if (!sphere::has_valid_checksum(sector, salt)) return;
    if (previous) {
      sphere::save(*previous, sector, offsetof(sphere::LogBlockHeader, previous_checksum));
    }
    sphere::write_checksum(sector, salt);
    MUST(log_->write_durably(index * kSectorSize, sector));
    previous = sphere::load<Le32>(sector);
  }
}

sphere::Device& Forger::file_of(const Field& field) const {
  return field.home == Home::kLogLabel || field.home == Home::kLogBlock ? *log_ : *segment_;
}

std::vector<uint64_t> Forger::copies_of(const Field& field) const {
  if (field.home == Home::kLogBlock) return {field.sector};
  if (field.home == Home::kRoot) return {field.sector, field.sector + 1};
  if (field.home != Home::kPage) return {field.sector, sphere::kSecondLabelSector};
  const sphere::Geometry geometry(*sample_.options.store.basic_block_size);
  return {field.sector, raw(geometry.second_copy_of(Sector{field.sector}))};
}

uint32_t Forger::salt_of(const Field& field) const {
  if (field.home == Home::kLogBlock)
    return salt_for(sample_.fingerprint, sphere::ChecksumDomain::kLogBlock);
  if (field.home == Home::kRoot)
    return salt_for(sample_.fingerprint, sphere::ChecksumDomain::kRoot);
  return field.home == Home::kPage ? salt_for(sample_.fingerprint, sphere::ChecksumDomain::kPage)
                                   : 0;
}

}  // namespace logstor::fuzz
