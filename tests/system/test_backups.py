"""send and receive, through pipes, and the manual's page on them."""

import json
import os
import pty
import random
import re
import signal
import subprocess
import time

import pytest

from support.machine import (GIB, KIB, LOGSTORFS, MIB, SOURCE, disk_usage, punch, run, shell,
                             wait_until)

pytestmark = pytest.mark.fuse


@pytest.fixture
def target(machine):
    return machine.store("target").mount()


def expect_equal(one, other):
    assert one.stat().st_size == other.stat().st_size
    run("qemu-img", "compare", "-f", "raw", "-F", "raw", one, other)


def save(store, path, *words):
    shell(f"logstorfs send {store.config} {' '.join(map(str, words))} > {path}")
    return path


def receive(stream, *words, code=0):
    with open(stream, "rb") as source:
        return run(LOGSTORFS, "receive", *words, stdin=source, code=code)


def expect_untouched(store):
    def figures():
        status = store.status()
        return (status["snapshots"]["count"], status["snapshots"]["hidden_count"],
                status["clones"]["scratch_count"], status["store"]["data_bytes"])

    wait_until(lambda: figures() == (0, 0, 0, 0), 30)


def half_received(machine, store, target):
    """Returns a receive that waits for the rest of its stream."""
    store.write(0, os.urandom(8 * MIB))
    stream = save(store, machine.root / "stream", store.snapshot().name)
    command = machine.start(LOGSTORFS, "receive", target.folder, stdin=subprocess.PIPE,
                            stderr=subprocess.PIPE, bufsize=0)
    command.stdin.write(stream.read_bytes()[:6 * MIB])
    wait_until(lambda: target.status()["store"]["data_bytes"] >= 4 * MIB)
    return command


@pytest.mark.root
def test_twenty_incrementals_of_a_changing_ext4_arrive_bit_for_bit(machine, target):
    store = machine.store(size="256m").mount()
    chance = random.Random(1)
    image = machine.root / "plain.img"
    loop = store.attach()
    run("mkfs.ext4", "-q", loop)
    files = machine.mount(loop)
    sent = []
    for turn in range(21):
        for _ in range(8):
            (files / str(chance.randrange(30))).write_bytes(chance.randbytes(chance.randrange(MIB)))
        if turn % 3 == 2:
            run("sync", "--file-system", files)
            run("fstrim", files)
        if turn in (8, 14):
            if turn == 14:
                store.stop_daemon()
                target.stop_daemon()
                target.mount()
            run("umount", files)
            loop.detach()
            if turn == 14:
                store.mount()
            else:
                run(LOGSTORFS, "rollback", store.folder, sent[3].name, "--discard")
            machine.mount(loop := store.attach())
        snapshot = store.snapshot("--freeze")
        sending = f"logstorfs send {store.folder} {snapshot.name}"
        sending += f" --from {sent[-1].name}" if sent else ""
        copied = shell(f"{sending} | logstorfs receive {target.folder}")
        assert copied.stderr == ""
        expect_equal(snapshot, target.snapshots / copied.stdout.strip())
        shell(f"{sending} | logstorfs receive --file {image}")
        expect_equal(snapshot, image)
        sent.append(snapshot)
    run("e2fsck", "-fn", image)
    assert all(each["frozen"] for each in target.list_snapshots())
    assert target.status()["disk"]["mapped_bytes"] == 0
    target.check()


def test_stores_that_are_not_mounted_send_and_receive(machine, store):
    store.write(GIB, b"data")
    store.snapshot("--label", "first")
    store.unmount()
    target = machine.store("target")
    copying = f"logstorfs send {store.config} first | logstorfs receive {target.config}"
    assert shell(copying).stdout == "1\n"
    assert json.loads(shell(copying + " --json").stdout)["added"] is False
    run(LOGSTORFS, "rollback", target.config, "first", "--discard")
    assert target.mount().read(GIB, 4) == b"data"


def test_a_bad_stream_or_a_full_target_is_named_and_leaves_nothing(machine, store):
    target = machine.store("target", capacity="64m").mount()
    first = store.snapshot()
    store.write(0, os.urandom(10 * MIB))
    data = save(store, machine.root / "small", store.snapshot().name).read_bytes()[:9 * MIB]
    store.write(0, os.urandom(70 * MIB))
    whole = save(store, machine.root / "whole", store.snapshot().name)
    assert "70.0 MiB" in receive(whole, "--verify").stdout
    bad = machine.root / "bad"
    for words, content in (("cut short", data), ("not a stream", b"hello, world"),
                           ("damaged", data[:MIB] + bytes([data[MIB] ^ 4]) + data[MIB + 1:])):
        bad.write_bytes(content)
        for where in ([target.folder], ["--verify"], ["--file", machine.root / "image"]):
            assert words in receive(bad, *where, code=1).stderr
    assert not list(machine.root.glob("image*"))
    assert "wrong base" in receive(save(store, bad, 2, "--from", first.name), target.folder,
                                   code=1).stderr
    assert "full" in receive(whole, target.folder, code=1).stderr
    expect_untouched(target)
    assert target.state() == "ok"
    target.check()
    assert "full" in receive(save(store, bad, 3, "--format", "rbd"), target.config, code=1).stderr
    expect_untouched(target)


@pytest.mark.parametrize("end", ["interrupt", "kill", "crash", "stop"])
def test_a_receive_that_is_ended_halfway_leaves_nothing_and_can_be_repeated(machine, store,
                                                                            target, end):
    command = half_received(machine, store, target)
    if end in ("interrupt", "kill"):
        command.send_signal(signal.SIGINT if end == "interrupt" else signal.SIGKILL)
    else:
        target.stop_daemon(signal.SIGKILL if end == "crash" else signal.SIGTERM)
        target.mount()
    assert command.wait(30) != 0
    expect_untouched(target)
    assert receive(machine.root / "stream", target.folder).stdout == "1\n"
    target.check()


def test_a_send_that_nobody_reads_holds_up_only_its_own_snapshot(machine, store):
    store.write(0, os.urandom(16 * MIB))
    command = machine.start(LOGSTORFS, "send", store.folder, store.snapshot().name,
                            stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    command.stdout.read(1)
    store.write(0, b"new")
    store.snapshot()
    assert "open" in run(LOGSTORFS, "snapshot", "delete", store.folder, 1, code=1).stderr
    command.stdout.close()
    assert command.wait(30) == 1
    assert b"standard output" in command.stderr.read()
    run(LOGSTORFS, "snapshot", "delete", store.folder, 1)
    assert "No space" in shell(f"logstorfs send {store.folder} 2 > /dev/full", code=1).stderr


def test_a_plain_file_is_sparse_and_never_loses_what_was_changed_in_it(machine, store):
    image, stream = machine.root / "image", machine.root / "stream"
    store.write(GIB, os.urandom(MIB))
    full = save(store, machine.root / "full", store.snapshot().name)
    punch(store.disk, GIB, 512 * KIB)
    store.write(5 * GIB, b"grown")
    save(store, stream, store.snapshot().name, "--from", 1)

    assert "wrong base" in receive(stream, "--file", image, code=1).stderr
    receive(full, "--file", image)
    (machine.root / "cut").write_bytes(stream.read_bytes()[:-1])
    assert "cut short" in receive(machine.root / "cut", "--file", image, code=1).stderr
    expect_equal(store.snapshots / "1", image)

    changed = machine.root / "changed"
    run("cp", "-a", image, changed)
    store.write(0, b"mine", changed)
    assert "has been changed" in receive(stream, "--file", changed, code=1).stderr
    assert "never overwrites" in receive(full, "--file", changed, code=1).stderr
    assert store.read(0, 4, changed) == b"mine"

    limited = f"ulimit -f {4 * GIB // KIB}; logstorfs receive --file {image} < {stream}"
    assert "half changed" in shell(limited, code=1).stderr
    for _ in range(2):
        receive(stream, "--file", image)
        expect_equal(store.snapshots / "2", image)
    assert disk_usage(image) < MIB


def test_cephs_tool_merges_two_streams_into_one_that_is_received(machine, store, target):
    def merge(first, second):
        merged = machine.root / f"{first.name}-{second.name}"
        run("rbd", "merge-diff", "--no-progress", first, second, merged)
        return merged

    streams = []
    for number in (1, 2, 3):
        store.write(number * 300 * KIB, os.urandom(2 * MIB))
        punch(store.disk, number * 700 * KIB, 100 * KIB)
        store.write((3 + number) * GIB, b"grown")
        store.snapshot()
        base = ["--from", number - 1] if streams else []
        streams.append(save(store, machine.root / str(number), number, "--format", "rbd", *base))
    receive(streams[0], target.folder)
    assert receive(merge(*streams[1:]), target.folder).stdout == "2\n"
    expect_equal(store.snapshots / "3", target.snapshots / "2")
    receive(merge(*streams[:2]), "--file", machine.root / "image")
    expect_equal(store.snapshots / "2", machine.root / "image")


def test_a_raw_export_takes_cephs_diffs_and_a_diff_joins_cephs_chain(machine, store, target):
    for number in (1, 2):
        store.write(number * KIB, os.urandom(64 * KIB))
        store.snapshot()
    diff = save(store, machine.root / "diff", 2, "--format", "rbd", "--from", 1,
                "--from-name", "sunday")
    run("cp", store.snapshots / "1", target.disk)
    target.snapshot("--label", "raw")
    assert "--base" in receive(diff, target.folder, code=1).stderr
    receive(diff, target.folder, "--base", "raw")
    expect_equal(store.snapshots / "2", target.snapshots / "2")

    # Ceph's tool joins two streams only if the first ends at the name that the second starts from.
    sunday = machine.root / "sunday"
    sunday.write_bytes(b"rbd diff v1\nt\6\0\0\0sundays" + (4 * GIB).to_bytes(8, "little") + b"e")
    back = save(target, machine.root / "back", 2, "--format", "rbd", "--from", "raw")
    run("rbd", "merge-diff", "--no-progress", sunday, back, machine.root / "merged")


def test_a_terminal_gets_a_bar_with_rate_and_time_left_and_never_a_stream(machine, store, target):
    store.write(0, os.urandom(24 * MIB))
    stream = save(store, machine.root / "stream", store.snapshot().name).read_bytes()
    screen, terminal = pty.openpty()
    machine.at_exit(os.close, screen)
    machine.at_exit(os.close, terminal)
    command = machine.start(LOGSTORFS, "receive", target.folder, stdin=subprocess.PIPE,
                            stdout=subprocess.DEVNULL, stderr=terminal)
    for start in range(0, len(stream), MIB):
        command.stdin.write(stream[start:start + MIB])
        time.sleep(0.08)
    command.stdin.close()
    assert command.wait(30) == 0
    shown = os.read(screen, MIB)
    assert re.search(rb"receiving \[#+ *\] \d+%  [\d.]+ .iB/s  0:00:\d\d left", shown)
    assert machine.start(LOGSTORFS, "send", store.folder, 1, stdout=terminal).wait(30) == 1
    assert "terminal" in run(LOGSTORFS, "receive", target.folder, stdin=terminal, code=1).stderr


@pytest.mark.root
def test_the_commands_of_the_manual_work_in_order(machine):
    """`ssh HOST COMMAND` runs the command in a folder of that name."""
    page = (SOURCE / "docs/backups.md").read_text()
    script = "".join(re.findall(r"^```sh\n(.*?)^```", page, re.DOTALL | re.MULTILINE))
    store = machine.store()
    store.folder = machine.folder("tree")
    store.mount()
    loop = store.attach()
    run("mkfs.ext4", "-q", loop)
    files = machine.mount(loop)
    loop.let_go()
    (files / "report.txt").write_text("precious")
    machine.folder("vault")
    for name in ("old", "trial"):
        machine.unmount_at_exit(machine.root / name)
    machine.at_exit(lambda: [run(LOGSTORFS, "detach", store.folder, image, code=None)
                             for image in ("disk.img", "trial")])
    machine.at_exit(lambda: [run("umount", machine.root / name, code=None)
                             for name in ("files", "trial")])
    shell('ssh() { (cd "$1" && shift && eval "$*"); }\n' + script, cwd=machine.root)
    assert (files / "report.txt").read_text() == "precious"
    restored = machine.root / "restored.img"
    run("e2fsck", "-fn", restored)
    assert "precious" in run("debugfs", "-R", "cat report.txt", restored).stdout
