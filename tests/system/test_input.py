"""Input that goes past a limit, and names that would do harm if printed as they are."""

import json
import os

import pytest

from support.machine import FSCK, KIB, LOGSTORFS, Store, run, wait_until

LEAST = "[log]\npath = 'a.pjl'\n[[store.segment]]\npath = 'a.pjs'\n"
# Escape sequences of 7 and 8 bits, ends of lines, DEL, and changes of direction.
NASTY = "a\x1b[2J\x9b2J\r\x0b\nforged\u2028\x7f\u202e\u2066z"
NOT_UTF8 = os.fsdecode(b"\xff\xc0\x9b\xe2\x80")


def assert_harmless(text):
    assert text
    for line in text.split("\n"):
        assert line.isprintable() and not line.startswith("forged"), repr(line)


def output_of(*words, code=0):
    """All that a command prints, which must be harmless."""
    result = run(*words, code=code, timeout=20)
    text = result.stdout + result.stderr
    assert_harmless(text)
    assert "\ufffd" not in result.stderr
    return text


@pytest.mark.parametrize("text, words", [
    pytest.param(LEAST + "#" * 256 * KIB, "at most 256 KiB", id="size"),
    pytest.param("a." * 100_000 + "a = 1", ":1: keys and values can nest at most 8", id="key"),
    pytest.param("\n[" + "'a' . " * 40_000 + "a]", ":2: keys and values can nest", id="table"),
    pytest.param("a = " + "[{a = " * 40_000, "nest at most 8", id="value"),
    pytest.param(LEAST + "".join(f"[[store.segment]]\npath = '{n}'\n" for n in range(256)),
                 "at most 256 segments", id="segments"),
    pytest.param(LEAST.replace("a.pjs", "a/" * 2048), ":4: path must be at most 4095", id="path"),
    pytest.param(LEAST.replace("a.pjl", "a" * 256), "255 in each name", id="name"),
    pytest.param("k" * 200_000 + " = 1", "the nearest known key", id="long key"),
    pytest.param(LEAST + f"max_size = '{'9' * 200_000}'", "too many digits", id="long size"),
    pytest.param(f"{json.dumps(NASTY)} = 1", 'unknown key "a\\x1b[2J', id="nasty key"),
    pytest.param(LEAST + f"max_size = {json.dumps(NASTY)}", "is not a size", id="nasty value"),
    pytest.param(LEAST.replace("'a.pjs'", json.dumps(f"missing/{NASTY}")), "a\\x1b[2J",
                 id="nasty path"),
    pytest.param(NASTY, "not valid TOML", id="nasty text"),
    pytest.param("a = \u202e", "not valid TOML", id="nasty character"),
    pytest.param(f"a = '{NOT_UTF8}'", "not valid TOML in UTF-8", id="not UTF-8"),
])
def test_a_bad_config_gets_a_short_clear_refusal(machine, text, words):
    config = machine.root / "bad.toml"
    config.write_bytes(os.fsencode(text))
    for command, code in (([LOGSTORFS, "create"], 1), ([LOGSTORFS, "status"], 1), ([FSCK], 8)):
        refusal = output_of(*command, config, code=code)
        assert words in refusal and len(refusal) < 3000
    assert os.listdir(machine.root) == ["bad.toml"]


def test_a_config_that_never_ends_is_not_read(machine):
    os.mkfifo(machine.root / "pipe")
    for config in (machine.root / "pipe", "/dev/zero"):
        assert "is not a config file" in output_of(LOGSTORFS, "status", config, code=1)


def test_a_store_can_have_as_many_segments_as_the_limit(machine):
    config = machine.root / "many.toml"
    config.write_text("[log]\npath = 'log'\n" + "".join(
        f"[[store.segment]]\npath = '{number}'\nmax_size = '16m'\n" for number in range(256)))
    run(LOGSTORFS, "create", config)
    assert len(Store(machine, config).status()["store"]["segments"]) == 256


def test_arguments_are_limited_in_number_and_size(machine):
    config = machine.store().config
    delete = [LOGSTORFS, "snapshot", "delete", config]
    assert "no snapshot 1" in output_of(*delete, *["1"] * 19_997, code=1)
    assert "at most 20000 arguments" in output_of(*delete, *["1"] * 19_998, code=2)
    assert "no snapshot" in output_of(*delete, "x" * 4095, code=1)
    assert "argument 4 is too long" in output_of(*delete, "x" * 4096, code=2)
    assert "at most 4095 bytes" in output_of(FSCK, "x" * 100_000, code=16)


@pytest.mark.parametrize("name", [NASTY, NOT_UTF8], ids=["controls", "not UTF-8"])
def test_an_argument_is_quoted_harmlessly(machine, name):
    store = machine.store()
    for words, code in (([name], 2), (["status", store.config, name], 2), ([f"--{name}"], 2),
                        (["status", name], 1), (["unmount", name], 1),
                        (["create", machine.root / name], 1),
                        (["create", machine.root / "new.toml", "--size", name], 1),
                        (["mount", store.config, name], 1),
                        (["mount", store.config, store.folder, "-o", name], 1),
                        (["scrub", store.config, "--rate", name], 1),
                        (["rollback", store.config, name], 1),
                        (["objects", "import", store.config, name, "ns"], 1)):
        output_of(LOGSTORFS, *words, code=code)
    output_of(FSCK, name, code=8)
    output_of(FSCK, store.config, "--dump", name, code=16)


def test_a_label_is_printable_text_of_up_to_128_bytes(machine):
    config = machine.store().config
    create = [LOGSTORFS, "snapshot", "create", config, "--label"]
    for label, words in (("x" * 129, "128 bytes"), ("a\x1b[2J", "control"), ("a\nb", "control"),
                         ("a\x9b", "control"), (NOT_UTF8, "UTF-8"), ("a\u202eb", "bidirectional"),
                         ("a\u2028b", "line separators")):
        assert words in output_of(*create, label, code=1)
    labels = ["é" * 64, 'a "quote" \\ {} %s %n', "שלום"]
    for label in labels:
        run(*create, label)
    listed = json.loads(output_of(LOGSTORFS, "snapshot", "list", config, "--json"))
    assert [each["label"] for each in listed["snapshots"]] == labels
    assert all(label in output_of(LOGSTORFS, "snapshot", "list", config) for label in labels)


@pytest.mark.fuse
@pytest.mark.parametrize("name", [NASTY, NOT_UTF8], ids=["controls", "not UTF-8"])
def test_paths_and_names_stay_text_in_reports_errors_and_the_log(machine, name):
    store = machine.store(on=machine.folder(name))
    store.folder = machine.folder(f"tree {name}")
    store.mount_in_foreground()
    file = store.folder / "objects" / name / name
    file.parent.mkdir()
    data = os.urandom(1024 * KIB)
    file.write_bytes(data)
    source = machine.folder(f"source {name}")
    output_of(LOGSTORFS, "objects", "import", store.folder, source, name, code=1)
    output_of(LOGSTORFS, "objects", "import", store.folder, source, f"new {name}")
    output_of(LOGSTORFS, "mount", store.config, store.folder, code=1)
    output_of(LOGSTORFS, "status", store.folder)
    status = json.loads(output_of(LOGSTORFS, "status", store.folder, "--json"))
    if name == NASTY:
        assert status["store"]["segments"][0]["path"] == str(store.segment)
    assert all(each["name"].isprintable() for each in status["namespaces"])

    store.unmount()
    with open(store.segment, "r+b") as segment:
        segment.seek(segment.read(32 * 1024 * KIB).index(data[:4096]))
        segment.write(bytes(4096))
    store.mount_in_foreground()
    with pytest.raises(OSError):
        file.read_bytes()
    wait_until(lambda: str(machine.root) in store.logged())
    assert_harmless(store.logged())
    for flags in ([], ["--json"]):
        output_of(LOGSTORFS, "scrub", store.folder, *flags, code=1)
    store.unmount()
    for flags in ([], ["--json"]):
        output_of(FSCK, "-n", "--verify-data", store.config, *flags, code=4)
