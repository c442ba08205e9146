"""The man pages, the shells' completion and --version, against what the programs accept."""

import os
import pty
import re
import select
import time

import pytest

from support.machine import FSCK, LOGSTORFS, SOURCE, run

PACKAGING = SOURCE / "packaging"


def page(name):
    shown = run("man", "--warnings=w", "--local-file", PACKAGING / "man" / name,
                env={**os.environ, "MANWIDTH": "200", "LC_ALL": "C.UTF-8"})
    assert shown.stderr == ""
    return shown.stdout


def complete(*words, program=LOGSTORFS):
    return run(program, "--complete", *words).stdout.splitlines()


def commands(*above):
    listed = run(LOGSTORFS, *above, "--help").stdout.partition("\nSubcommands:\n")[2]
    names = re.findall(r"^  ([a-z]+) ", listed, re.MULTILINE)
    return [each for name in names for each in commands(*above, name)] if names else [above]


def flags_in_help(*command):
    lines = re.findall(r"^ +(-\S+)", run(*command, "--help").stdout, re.MULTILINE)
    return {flag for line in lines for flag in line.split(",")}


def test_every_command_and_flag_is_in_the_man_page_and_is_completed():
    manual, everything = page("logstorfs.1"), commands()
    assert len(everything) > 20
    for command in everything:
        usage = " ".join(re.findall(rf"^ +{' '.join(command)} .*", manual, re.MULTILINE))
        flags = flags_in_help(LOGSTORFS, *command)
        assert usage and command[-1] in complete(*command[:-1], "")
        assert {flag for flag in flags if flag not in usage} <= {"-h", "--help", "--json"}, command
        assert set(complete(*command, "-")) == flags


def test_every_flag_of_fsck_is_in_its_man_page_and_is_completed():
    flags = flags_in_help(FSCK)
    assert flags <= set(re.findall(r"-[-\w]+", page("logstorfs-fsck.8")))
    assert set(complete("-", program=FSCK)) == flags
    assert complete("--dump", "", program=FSCK) == ["log", "structures"]


def test_every_key_of_the_config_is_in_its_man_page():
    manual = page("logstorfs.toml.5")
    keys = re.findall(r"^\| `([\w.]+)\.(\w+)`", (SOURCE / "docs/config.md").read_text(), re.M)
    assert len(keys) > 12
    for section, key in keys:
        assert key in re.search(rf"\[{section}\].*?(\n +\[|\nEXAMPLE)", manual, re.S)[0]


@pytest.mark.parametrize("program", [LOGSTORFS, FSCK])
def test_the_version_names_the_format(machine, program):
    version = machine.store().status()["store"]["format_version"]
    assert run(program, "--version").stdout.endswith(f" (format version {version})\n")


def typed_into(machine, shell, setup, keys):
    """The words of a command line, once an interactive shell has completed them."""
    master, slave = pty.openpty()
    machine.at_exit(os.close, master)
    environment = {"PATH": f"{LOGSTORFS.parent}:/usr/bin:/bin", "TERM": "xterm",
                   "HOME": str(machine.root)}
    machine.start("setsid", "--ctty", *shell, stdin=slave, stdout=slave, stderr=slave,
                  cwd=machine.root, env=environment)
    os.close(slave)

    def send(line, awaited):
        os.write(master, line.encode())
        seen, deadline = b"", time.monotonic() + 60
        while not (found := re.search(awaited, seen)):
            assert select.select([master], [], [], deadline - time.monotonic())[0], seen
            seen += os.read(master, 4096)
        return found

    send(f"{setup}; PS1=$((6 * 7))'>'\n", rb"42>")
    # Ctrl-A goes to the start of the line.
    return send(f"{keys}\x01printf '<%s>' \n", rb"<logstorfs>[^\r]*>\B")[0].decode().split("42>")[0]


@pytest.mark.fuse
@pytest.mark.parametrize("shell", ["bash", "zsh"])
def test_a_shell_completes_commands_paths_snapshots_and_choices(machine, store, shell):
    store.snapshot("--label", "two words")
    (machine.folder("functions") / "_logstorfs").symlink_to(PACKAGING / "completion.zsh")
    start, setup = {
        "bash": (["bash", "--norc", "-i"], f"source {PACKAGING}/completion.bash"),
        "zsh": (["zsh", "-fi"],
                "bindkey -e; fpath+=(~/functions); autoload compinit; compinit -D -u")}[shell]
    line = typed_into(machine, start, setup, "logstorfs sen\t~/store.to\ttw\t--fo\tr\t")
    assert line.startswith(f"<logstorfs><send><{store.config}><two words><--format><rbd>")
