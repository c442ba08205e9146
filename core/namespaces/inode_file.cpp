#include "core/namespaces/inode_file.h"

#include "core/namespaces/edit/file_body.h"
#include "core/namespaces/orphan_cleaner.h"

namespace logstor {
namespace {

using Offset = std::optional<uint64_t>;

InodeEdit& modify(Change& change, const Inode& file) {
  InodeEdit& edit = change.edit(file);
  edit.inode.modified = stored_time(change.now());
  return edit;
}

// Moves a small file's bytes into blocks. Nothing that its readers see changes.
Status draft_mapping(Change& change, const Inode& file) {
  InodeEdit& edit = change.edit(file);
  edit.inode.set(kMapped);
  if (file.content_size == 0) return {};
  change.change_blocks(edit, [content = TRY(change.before().content(file))](FileBody& body) {
    return body.writer.write(0, bytes_of_text(content));
  });
  Change::set_content(edit, "");
  return {};
}

Result<bool> draft_write(Change& change, const Inode& file, uint64_t offset, Bytes data) {
  const uint64_t end = offset + data.size();
  if (file.has(kTrimming) && end > file.size) {
    TRY(draft_trim(change, file));
    return false;
  }
  if (!file.has(kMapped) && end > kMaxContentSize) {
    TRY(draft_mapping(change, file));
    return false;
  }
  InodeEdit& edit = modify(change, file);
  if (file.has(kMapped)) {
    edit.inode.size = std::max<uint64_t>(file.size, end);
    change.change_blocks(edit, [=](FileBody& body) { return body.writer.write(offset, data); });
    return true;
  }
  std::string content = TRY(change.before().content(file));
  content.resize(std::max(content.size(), end));
  sphere::copy_bytes(data, mutable_bytes_of_text(content).subspan(offset));
  Change::set_content(edit, std::move(content));
  return true;
}

Status draft_small_discard(Change& change, InodeEdit& edit, uint64_t offset, uint64_t end) {
  if (end >= edit.inode.content_size) {
    edit.inode.content_size =
        static_cast<uint32_t>(std::min<uint64_t>(edit.inode.content_size, offset));
    return {};
  }
  std::string content = TRY(change.before().content(edit.inode));
  sphere::zero_bytes(mutable_bytes_of_text(content).subspan(offset, end - offset));
  Change::set_content(edit, std::move(content));
  return {};
}

// Zeroes part of a block or discards from one leaf, and moves `offset` past that.
Status discard_some(FileBody& body, uint64_t& offset, uint64_t end) {
  const uint64_t block_end = std::min(end, offset_of(block_of(offset) + 1));
  if (block_end - offset < kBlockSize) {
    TRY(body.writer.zero_part(offset, block_end));
    offset = block_end;
    return {};
  }
  BlockAddress next{};
  TRY(body.writer.discard_leaf(block_of(offset), block_of(end), next));
  offset = offset_of(next);
  return {};
}

}  // namespace

Result<size_t> InodeFile::read(uint64_t offset, MutableBytes out) const {
  return inodes_.read([&](const LiveView& view) -> Result<size_t> {
    const Inode file = TRY(view.inode(id_));
    if (offset >= file.size) return 0;
    out = out.first(std::min<uint64_t>(out.size(), file.size - offset));
    const auto read_blocks = [&](const ImageReader& blocks) { return blocks.read(offset, out); };
    TRY(file.has(kMapped) ? view.with_blocks(file, read_blocks)
                          : view.read_content(file, offset, out));
    return out.size();
  });
}

Result<Offset> InodeFile::seek_data(uint64_t offset) const {
  return inodes_.read([&](const LiveView& view) -> Result<Offset> {
    const Inode file = TRY(view.inode(id_));
    if (!file.has(kMapped)) return offset < file.content_size ? Offset(offset) : std::nullopt;
    return view.with_blocks(
        file, [&](const ImageReader& blocks) { return blocks.seek_data(offset, file.size); });
  });
}

Result<Offset> InodeFile::seek_hole(uint64_t offset) const {
  return inodes_.read([&](const LiveView& view) -> Result<Offset> {
    const Inode file = TRY(view.inode(id_));
    if (offset >= file.size) return std::nullopt;
    if (!file.has(kMapped)) return std::max<uint64_t>(offset, file.content_size);
    return view.with_blocks(
        file, [&](const ImageReader& blocks) { return blocks.seek_hole(offset, file.size); });
  });
}

Status InodeFile::accept(uint64_t offset, Bytes data) {
  TRY(check_range(offset, data.size()));
  while (!data.empty()) {
    const Bytes piece = data.first(std::min(data.size(), inodes_.largest_write()));
    TRY(change_in_steps([&](Change& change, const Inode& file) {
      return draft_write(change, file, offset, piece);
    }));
    offset += piece.size();
    data = data.subspan(piece.size());
  }
  return {};
}

Status InodeFile::discard(uint64_t offset, uint64_t length) {
  offset = std::min(offset, kMaxImageSize);
  const uint64_t wanted_end = offset + std::min(length, kMaxImageSize - offset);
  return change_in_steps([&](Change& change, const Inode& file) -> Result<bool> {
    // What follows the file's end in its last block is zeros already.
    const uint64_t end = std::min(wanted_end, sphere::round_up(file.size, kBlockSize));
    if (offset >= end) return true;
    change.mark_as_freeing();
    InodeEdit& edit = modify(change, file);
    if (!file.has(kMapped)) {
      TRY(draft_small_discard(change, edit, offset, end));
      return true;
    }
    change.change_blocks(
        edit, [&offset, end](FileBody& body) { return discard_some(body, offset, end); });
    return false;
  });
}

Status InodeFile::resize(uint64_t size) {
  TRY(check_range(size, 0));
  return change_in_steps(
      [&](Change& change, const Inode& file) { return draft_resize(change, file, size); });
}

Status InodeFile::extend(uint64_t size) {
  TRY(check_range(size, 0));
  return change_in_steps([&](Change& change, const Inode& file) {
    return size <= file.size ? true : draft_resize(change, file, size);
  });
}

Status InodeFile::change_in_steps(Step step) {
  for (bool done = false; !done;) {
    TRY(inodes_.change([&](Change& change) -> Status {
      done = TRY(step(change, TRY(change.before().inode(id_))));
      return {};
    }));
  }
  return {};
}

Result<bool> InodeFile::draft_resize(Change& change, const Inode& file, uint64_t size) {
  if (file.has(kTrimming) && size > file.size) {
    TRY(draft_trim(change, file));
    return false;
  }
  InodeEdit& edit = modify(change, file);
  edit.inode.size = size;
  if (size >= file.size) return true;

  change.mark_as_freeing();
  edit.inode.content_size = static_cast<uint32_t>(std::min<uint64_t>(file.content_size, size));
  if (!file.has(kMapped)) return true;
  edit.inode.set(kTrimming);
  orphans_.add(id_);
  change.keep_readers_out();
  change.change_blocks(edit, [size](FileBody& body) {
    body.trimmed_to = {};
    return size % kBlockSize == 0 ? Status()
                                  : body.writer.zero_part(size, sphere::round_up(size, kBlockSize));
  });
  return true;
}

}  // namespace logstor
