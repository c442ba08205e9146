#include "cli/requests/backup_commands.h"

#include "cli/requests/image_commands.h"
#include "core/images/tree/identity.h"
#include "core/images/tree/label.h"
#include "store/base/utc.h"

namespace logstor {
namespace {

constexpr size_t kListingPiece = 64 * kKiB;

Failure lacks_stream() { return fail(Fault::kInvalid, "malformed request: it brings no stream"); }

// Opens an image. `name` is tried as a path in the mounted tree, then as a snapshot's name, and
// then as a clone's.
Result<std::unique_ptr<Image>> open_named(Engine& engine, std::string_view name) {
  constexpr std::string_view kSnapshots = "snapshots/";
  if (name.starts_with(kSnapshots))
    return engine.snapshots().open(TRY(snapshot_named(engine, name.substr(kSnapshots.size()))));
  if (name != kDiskName && !name.starts_with("clones/")) {
    const Result<VersionId> number = snapshot_named(engine, name);
    if (number || !image_named(engine, name)) return engine.snapshots().open(TRY(number));
  }
  std::unique_ptr<Image> image =
      TRY(engine.clones().open(TRY(image_named(engine, name)), OpenFor::kReading));
  TRY(image->flush());
  return image;
}

Json identity_or_null(const std::optional<Identity>& identity) {
  return identity ? Json(spell_identity(*identity)) : Json();
}

}  // namespace

Json describe(const StreamSummary& stream) {
  const StreamHeader& header = stream.header;
  return {{"format", header.format == StreamFormat::kRbd ? "rbd" : "native"},
          {"identity", identity_or_null(header.identity)},
          {"base", identity_or_null(header.base)},
          {"label", header.label.empty() ? Json() : Json(header.label)},
          {"time", header.created ? Json(sphere::utc_text(*header.created)) : Json()},
          {"size_bytes", header.size},
          {"data_bytes", stream.data_bytes},
          {"stream_bytes", stream.stream_bytes}};
}

Result<Json> diff_images(const Call& call) {
  if (!call.streams.out) return lacks_stream();
  const std::unique_ptr<Image> from = TRY(open_named(call.engine, call.text_at("from")));
  const std::unique_ptr<Image> to = TRY(open_named(call.engine, call.text_at("to")));
  const bool as_json = call.flag_at("json");
  std::string text = as_json ? "{\n  \"ranges\": [" : "";
  uint64_t changed = 0;
  const auto list = [&](const Range& range) -> Status {
    const char* type = range.is_hole ? "hole" : "data";
    text += as_json ? fmt::format(R"({}    {{"offset": {}, "length": {}, "type": "{}"}})",
                                  changed == 0 ? "\n" : ",\n", range.offset, range.length, type)
                    : fmt::format("{} {} {}\n", range.offset, range.length, type);
    changed += range.length;
    if (text.size() < kListingPiece) return {};
    return call.streams.out(bytes_of_text(std::exchange(text, {})));
  };
  TRY(call.engine.diff(*from, *to, list, call.progress));
  if (as_json) {
    text += fmt::format(
        "\n  ],\n  \"changed_bytes\": {},\n  \"from_size_bytes\": {},\n  \"to_size_bytes\": "
        "{}\n}}\n",
        changed, from->size(), to->size());
  }
  TRY(call.streams.out(bytes_of_text(text)));
  return Json::object();
}

Result<Json> send_snapshot(const Call& call) {
  if (!call.streams.out) return lacks_stream();
  SendRequest request{TRY(snapshot_named(call.engine, call.text_at("snapshot")))};
  if (const std::optional<std::string> base = call.optional_text_at("from"))
    request.base = TRY(snapshot_named(call.engine, *base));
  const std::string format = call.text_at("format");
  if (format != "native" && format != "rbd")
    return fail(Fault::kInvalid, "send has no format \"{}\"", format);
  if (format == "rbd") request.format = StreamFormat::kRbd;
  request.base_name = call.optional_text_at("from_name").value_or("");
  TRY(call.engine.send(request, call.streams.out, call.progress));
  return Json::object();
}

Result<Json> receive_snapshot(const Call& call) {
  if (!call.streams.in) return lacks_stream();
  ReceiveRequest request{call.optional_text_at("label")};
  if (request.label && !request.label->empty()) TRY(check_new_label(*request.label));
  if (const std::optional<std::string> base = call.optional_text_at("base"))
    request.base = TRY(snapshot_named(call.engine, *base));
  const Received received = TRY(call.engine.receive(call.streams.in, request, call.progress));
  Json result{{"number", raw(received.number)}, {"added", received.is_new}};
  result.update(describe(received.stream));
  return result;
}

}  // namespace logstor
