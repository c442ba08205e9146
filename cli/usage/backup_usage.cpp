// The subcommands that compare images, and that send and receive them.
#include <spdlog/spdlog.h>

#include "cli/control/relay.h"
#include "cli/terminal/progress_bar.h"
#include "cli/usage/command_line.h"
#include "core/backup/plain_image.h"
#include "core/base/text.h"
#include "core/images/tree/label.h"

namespace logstor::cli {
namespace {

Status run_for_stream(const CommandLine& line, const Json& request) {
  TRY(run_on_store(line.store, request));
  return {};
}

Status send_stream(const CommandLine& line) {
  if (::isatty(STDOUT_FILENO) != 0) {
    return fail(Fault::kInvalid,
                "standard output is a terminal; redirect the stream to a file or a pipe");
  }
  Json request{{"command", "send"}, {"snapshot", line.snapshot}, {"format", line.format}};
  if (line.base) request["from"] = *line.base;
  if (!line.name.empty()) {
    if (line.format != "rbd" || !is_text(line.name))
      return fail(Fault::kInvalid, "--from-name needs --format rbd, and a name that is UTF-8 text");
    request["from_name"] = line.name;
  }
  return run_for_stream(line, request);
}

Result<StreamSummary> receive_without_store(const CommandLine& line) {
  ProgressBar bar(Counting::kBytes);
  const ByteSource source = standard_input(ProgressBar::check_interrupt);
  NoTarget nowhere;
  return line.file ? receive_into_file(*line.file, source, bar.callback())
                   : read_stream(source, nowhere, bar.callback());
}

Status receive_stream(const CommandLine& line) {
  if (::isatty(STDIN_FILENO) != 0) {
    return fail(Fault::kInvalid,
                "standard input is a terminal; give the stream from a file or a pipe");
  }
  if (line.file || line.verify) {
    const StreamSummary stream = TRY(receive_without_store(line));
    if (line.verify && stream.header.format == StreamFormat::kRbd)
      spdlog::warn("an rbd stream has no checksums, so only its structure is verified");
    return line.print(describe(stream), line.verify ? stream_text : CommandLine::nothing);
  }
  Json request{{"command", "receive"}};
  if (line.label && !line.label->empty()) TRY(check_new_label(*line.label));
  if (line.label) request["label"] = *line.label;
  if (line.base) request["base"] = *line.base;
  const Json received = TRY(run_on_store(line.store, request));
  if (received.at("added") == false) spdlog::info("{}: has this snapshot already", line.store);
  return line.print(received, CommandLine::number_at("number"));
}

void add_diff(CommandLine& line) {
  CLI::App* command = line.add_on_store(
      line.app, "diff",
      "List the byte ranges in which two images differ: offset, length, and what B has there",
      [&line] {
        return run_for_stream(
            line,
            {{"command", "diff"}, {"from", line.snapshot}, {"to", line.name}, {"json", line.json}});
      });
  command->add_option("A", line.snapshot, "A snapshot, a clone or disk.img")->required();
  command->add_option("B", line.name, "Another")->required();
}

void add_send(CommandLine& line) {
  CLI::App* command =
      line.add(line.app, "send", "Write a snapshot to standard output, whole or as its changes",
               [&line] { return send_stream(line); });
  command->add_option("STORE", line.store, "A mount folder or a config file")->required();
  command->add_option("SNAPSHOT", line.snapshot, "The snapshot to send")->required();
  CLI::Option* from = command->add_option_function<std::string>(
      "--from", [&line](const std::string& text) { line.base = text; },
      "A snapshot that the receiver has, by any name or its identity");
  command->add_option("--format", line.format, "native (the default), or rbd for Ceph")
      ->check(CLI::IsMember({"native", "rbd"}));
  command
      ->add_option("--from-name", line.name, "What the Ceph image that receives it calls the base")
      ->needs(from);
}

void add_receive(CommandLine& line) {
  CLI::App* command = line.add(
      line.app, "receive", "Add the snapshot on standard input to a store, and print its number",
      [&line] { return receive_stream(line); });
  CLI::App* target = command->add_option_group("Target")->require_option(1);
  CLI::Option* store = target->add_option("STORE", line.store, "A mount folder or a config file");
  target->add_option_function<std::string>(
      "--file", [&line](const std::string& path) { line.file = path; },
      "Restore into this plain image file instead");
  target->add_flag("--verify", line.verify, "Only verify the stream, and describe it");
  command
      ->add_option_function<std::string>(
          "--label", [&line](const std::string& text) { line.label = text; },
          "A label in place of the stream's, or \"\" for none")
      ->needs(store);
  command
      ->add_option_function<std::string>(
          "--base", [&line](const std::string& text) { line.base = text; },
          "A snapshot that equals the base of an rbd stream, whatever the stream calls it")
      ->needs(store);
  command->add_flag("--json", line.json, "Print the result as JSON");
}

}  // namespace

void add_backup_commands(CommandLine& line) {
  add_diff(line);
  add_send(line);
  add_receive(line);
}

}  // namespace logstor::cli
