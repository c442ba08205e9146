// A test fixture that adds file operations by path to EngineRig. A path is relative to objects/, so
// it starts with the name of a namespace.
//
// The rig has no lock of its own. A method that returns a Result or a Status passes errors on, and
// in any other an error fails the running test.
#pragma once

#include <boost/filesystem.hpp>
#include <fstream>

#include "tests/support/engine_rig.h"

namespace logstor::test {

// A temporary directory on the host, which the destructor removes with its contents.
struct ScratchDirectory {
  ScratchDirectory() { boost::filesystem::create_directory(path); }
  ~ScratchDirectory() {
    boost::system::error_code ignored;
    boost::filesystem::remove_all(path, ignored);
  }

  std::string put(const std::string& name, const std::string& content) const {
    const boost::filesystem::path file = path + '/' + name;
    boost::filesystem::create_directories(file.parent_path());
    std::ofstream(file.string(), std::ios::binary) << content;
    return file.string();
  }

  const std::string path = (boost::filesystem::temp_directory_path() /
                            boost::filesystem::unique_path("logstorfs-%%%%%%%%%%%%"))
                               .string();
};

template <class T>
bool refused(const Result<T>& result, Refusal refusal) {
  return !result && result.error().detail == raw(refusal);
}

// Two names with one hash.
constexpr std::array<std::string_view, 2> kAlikeNames{"chtbbav25td", "jx4ehqx0kwe"};

struct NamespaceRig : EngineRig {
  using EngineRig::EngineRig;

  Namespaces& names() const { return runtime->namespaces(); }

  Result<InodeId> find(std::string_view path) const {
    if (path.empty()) return kObjectsDirectory;
    return TRY(names().look_up(TRY(place(path)))).id;
  }
  // Splits `path` into its directory and last name. The result points into `path`.
  Result<Place> place(std::string_view path) const {
    const size_t slash = path.rfind('/');
    if (slash == std::string_view::npos) return Place{kObjectsDirectory, path};
    return Place{TRY(find(path.substr(0, slash))), path.substr(slash + 1)};
  }
  InodeInfo stat(std::string_view path) const { return MUST(names().stat(MUST(find(path)))); }

  Result<InodeId> try_create(std::string_view path,
                             const NewInode& wanted = {S_IFREG | 0644}) const {
    return TRY(names().create(TRY(place(path)), wanted)).id;
  }
  InodeId make_directory(std::string_view path) const {
    return MUST(try_create(path, {S_IFDIR | 0755}));
  }
  Result<std::unique_ptr<InodeFile>> try_open(std::string_view path) const {
    return names().open(TRY(find(path)));
  }
  std::unique_ptr<InodeFile> file(std::string_view path) const { return MUST(try_open(path)); }

  Status try_put(std::string_view path, std::string_view content) const {
    return TRY(names().open(TRY(try_create(path))))->write(0, as_bytes(content));
  }
  void put(std::string_view path, std::string_view content) const { MUST(try_put(path, content)); }
  std::string get(std::string_view path) const {
    return read_text(*file(path), 0, stat(path).size);
  }

  Result<Hold> try_unlink(std::string_view path, Removal removal = Removal::kOfFile) const {
    return names().remove(TRY(place(path)), removal);
  }
  void unlink(std::string_view path, Removal removal = Removal::kOfFile) const {
    MUST(try_unlink(path, removal));
  }
  Result<Hold> try_rename(std::string_view from, std::string_view to,
                          Renaming renaming = Renaming::kReplace) const {
    return names().rename(TRY(place(from)), TRY(place(to)), renaming);
  }

  // Returns the names in a directory, sorted.
  std::vector<std::string> list(std::string_view path) const {
    std::vector<std::string> found;
    MUST(names().list(MUST(find(path)), 0, [&](const Entry& entry) {
      found.push_back(entry.inode.name);
      return true;
    }));
    std::ranges::sort(found);
    return found;
  }

  // Removes everything in a directory, recursively.
  void empty(const std::string& path) const {
    for (const std::string& name : list(path)) {
      const std::string below = path.empty() ? name : fmt::format("{}/{}", path, name);
      const bool is_directory = stat(below).is_directory();
      if (is_directory) empty(below);
      unlink(below, is_directory ? Removal::kOfDirectory : Removal::kOfFile);
    }
  }
};

}  // namespace logstor::test
