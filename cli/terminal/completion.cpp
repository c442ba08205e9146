#include "cli/terminal/completion.h"

#include <boost/filesystem/operations.hpp>
#include <sstream>

#include "cli/system/mounts.h"

namespace logstor::cli {
namespace {

using Words = std::vector<std::string>;

// Returns the command's options, including those of its option groups, which CLI11 keeps as
// subcommands without a name.
std::vector<const CLI::Option*> options_of(const CLI::App& command) {
  std::vector<const CLI::Option*> options = command.get_options();
  for (const CLI::App* group : command.get_subcommands({})) {
    if (group->get_name().empty()) std::ranges::copy(group->get_options(), back_inserter(options));
  }
  return options;
}

Words flags_of(const CLI::Option& option) {
  Words flags;
  for (const std::string& name : option.get_snames()) flags.push_back('-' + name);
  for (const std::string& name : option.get_lnames()) flags.push_back("--" + name);
  return flags;
}

// The parser's state after the words that precede the one being completed.
struct Position {
  const CLI::App* command;
  Words arguments{};
  const CLI::Option* awaiting = nullptr;  // The option whose value comes next.

  void pass(const std::string& word) {
    if (std::exchange(awaiting, nullptr) != nullptr) return;
    for (const CLI::Option* option : options_of(*command)) {
      if (std::ranges::count(flags_of(*option), word) != 0 && option->get_items_expected_min() > 0)
        awaiting = option;
    }
    if (word.starts_with('-')) return;
    const auto named = command->get_subcommands(
        [&](const CLI::App* each) { return !word.empty() && each->get_name() == word; });
    named.empty() ? arguments.push_back(word) : void(command = named.front());
  }

  const CLI::Option* next_argument() const {
    const auto all =
        command->get_options([](const CLI::Option* each) { return each->get_positional(); });
    if (arguments.size() < all.size()) return all[arguments.size()];
    return !all.empty() && all.back()->get_items_expected_max() > 1 ? all.back() : nullptr;
  }
};

// Lists `directory` in the mount of the store that the first argument names. It sends no command to
// the daemon, and finds nothing if the store is not mounted.
Words names_in(const Words& arguments, const char* directory) {
  Words names;
  if (arguments.empty()) return names;
  const std::string store = real_path(arguments.front()).value_or("");
  for (const Mount& mount : list_mounts()) {
    if (mount.directory != store && mount.config != store) continue;
    boost::system::error_code error;
    for (boost::filesystem::directory_iterator each(mount.directory + directory, error), end;
         !error && each != end; each.increment(error)) {
      names.push_back(each->path().filename().string());
    }
  }
  return names;
}

Words values_of(const CLI::Option& option, const Position& position) {
  const std::string name = option.get_name();
  const auto is = [&](std::initializer_list<std::string_view> names) {
    return std::ranges::count(names, name) != 0;
  };
  if (is({"CONFIG", "DIR", "STORE", "PATH", "MOUNTPOINT", "--file"}))
    return {std::string(kAnyPath)};
  Words values;
  if (is({"SNAPSHOT", "A", "B", "IMAGE", "--from", "--base"}))
    values = names_in(position.arguments, "/snapshots");
  if (is({"A", "B", "IMAGE", "--image"}) ||
      (name == "NAME" && position.command->get_name() == "delete")) {
    std::ranges::copy(names_in(position.arguments, "/clones"), back_inserter(values));
  }
  if (is({"A", "B", "IMAGE"})) values.emplace_back("disk.img");
  // A set of choices describes itself as {one,other}.
  const std::string type = option.get_type_name();
  if (const size_t set = type.find('{'); set != std::string::npos) {
    std::istringstream choices(type.substr(set + 1, type.find('}') - set - 1));
    for (std::string each; std::getline(choices, each, ',');) values.push_back(each);
  }
  return values;
}

Words candidates_at(const Position& position, bool wants_flag) {
  if (position.awaiting != nullptr) return values_of(*position.awaiting, position);
  Words words;
  if (wants_flag) {
    for (const CLI::Option* option : options_of(*position.command))
      std::ranges::copy(flags_of(*option), back_inserter(words));
  } else if (const CLI::Option* argument = position.next_argument()) {
    words = values_of(*argument, position);
  } else {
    for (const CLI::App* each : position.command->get_subcommands({})) {
      if (!each->get_name().empty()) words.push_back(each->get_name());
    }
  }
  return words;
}

}  // namespace

std::string complete(const CLI::App& program, std::span<const std::string> words) {
  if (words.empty()) return "";
  Position position{&program};
  for (const std::string& word : words.first(words.size() - 1)) position.pass(word);
  std::string lines;
  for (const std::string& each : candidates_at(position, words.back().starts_with('-'))) {
    if (each == kAnyPath || each.starts_with(words.back())) lines.append(each).push_back('\n');
  }
  return lines;
}

}  // namespace logstor::cli
