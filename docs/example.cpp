// Keeps a list of notes in the current folder. Each run adds one, and prints them all.
#include <sphere/sphere.h>

#include <iostream>

using namespace sphere::api;

struct Note {
  uint64_t number = 0;
  Ref<> text;
  Ref<Note> previous;

  static Type type() { return describe<Note>("Note", 1, &Note::text, &Note::previous); }
};

Result<Store> open_or_create() {
  const Options options{.segments = {"notes.segment"}, .log = "notes.log"};
  Result<Store> store = Store::open(options);
  if (store.failed_with(Fault::kNotFound)) return Store::create(options);
  return store;
}

Status add_note(Store& store, std::string_view words) {
  const Handle<Note> last = SPHERE_TRY(store.root()).as<Note>();
  const uint64_t number = last ? SPHERE_TRY(last.read()).number + 1 : 1;

  History history = SPHERE_TRY(store.begin());  // Any return before commit() aborts it.
  const Object text =
      SPHERE_TRY(history.allocate(Layout::scalar(words.size()), std::as_bytes(std::span(words))));
  const Handle<Note> note = SPHERE_TRY(history.create(Note{number, text.ref(), last.ref()}));
  SPHERE_TRY(history.set_root(note.object()));
  return history.commit();
}

Status print_notes(const Store& store) {
  Handle<Note> note = SPHERE_TRY(store.root()).as<Note>();
  while (note) {
    const Object text = SPHERE_TRY(note.follow(&Note::text));
    std::string words(SPHERE_TRY(text.layout()).size, ' ');
    SPHERE_TRY(text.read(0, std::as_writable_bytes(std::span(words))));
    std::cout << SPHERE_TRY(note.read()).number << ": " << words << '\n';
    note = SPHERE_TRY(note.follow(&Note::previous));
  }
  return {};
}

Status run(std::string_view words) {
  Store store = SPHERE_TRY(open_or_create());
  SPHERE_TRY(add_note(store, words));
  SPHERE_TRY(print_notes(store));
  return store.close();
}

int main(int argc, char** argv) {
  const Status status = run(argc > 1 ? argv[1] : "hello");
  if (!status) std::cerr << status.error().message << '\n';
  return status ? 0 : 1;
}
