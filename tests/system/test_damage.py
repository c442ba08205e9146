"""logstorfs scrub and logstorfs-fsck on stores whose files have been damaged."""

import errno
import json
import os
import pty
import random
import re
import signal
import subprocess

import pytest

from support.machine import FSCK, KIB, LOGSTORFS, MIB, error_of, run, wait_until

pytestmark = pytest.mark.fuse

BLOCK = 4 * KIB
DATA = random.Random(1).randbytes(MIB)


def copies_of(store, sample):
    """The offsets in the segment of the sectors that hold these bytes."""
    with open(store.segment, "rb") as segment:
        start = segment.read(64 * MIB)
    return [found.start() // BLOCK * BLOCK for found in re.finditer(re.escape(sample), start)]


def spoil(store, offsets):
    assert offsets
    with open(store.segment, "r+b") as segment:
        for offset in offsets:
            os.pwrite(segment.fileno(), b"rot", offset + 200)


def ranges_of(damage):
    return [(each["path"], each["offset"], each["length"]) for each in damage]


def scrub(store, code=0):
    return json.loads(run(LOGSTORFS, "scrub", store.config, "--json", code=code).stdout)


def test_a_bad_sector_is_listed_costs_one_block_and_is_cured_by_overwriting(store):
    store.write(0, DATA)
    store.snapshot()
    bad = 5 * BLOCK
    spoil(store, copies_of(store, DATA[bad:bad + 32]))
    assert ranges_of(scrub(store, 1)["damage"]) == [
        ("snapshots/1", bad, BLOCK), ("disk.img", bad, BLOCK)]
    assert f"disk.img: bytes {bad} to {bad + BLOCK - 1}" in (
        run(LOGSTORFS, "scrub", store.folder, code=1).stdout)
    assert store.status()["state"] == "damaged"
    assert error_of(store.read, bad, BLOCK) == errno.EIO
    assert store.read(0, bad) == DATA[:bad]
    assert store.read(bad + BLOCK, MIB // 2) == DATA[bad + BLOCK:][:MIB // 2]
    store.write(bad, DATA[bad:bad + BLOCK])
    run(LOGSTORFS, "snapshot", "delete", store.folder, 1)
    assert store.read(0, MIB) == DATA
    wait_until(lambda: store.status()["snapshots"]["hidden_count"] == 0)
    assert scrub(store)["data_bytes"] == MIB
    assert store.status()["state"] == "ok"


def test_a_bad_sector_of_a_file_costs_one_block_despite_read_ahead(store):
    path = store.namespace() / "large"
    path.write_bytes(DATA)
    store.unmount()
    spoil(store, copies_of(store, DATA[BLOCK:BLOCK + 32]))
    assert [each["path"] for each in scrub(store, 1)["damage"]] == ["objects/ns/large"]
    store.mount()
    assert store.read(0, BLOCK, path) == DATA[:BLOCK]
    assert error_of(store.read, BLOCK, BLOCK, path) == errno.EIO
    assert store.read(2 * BLOCK, MIB, path) == DATA[2 * BLOCK:]
    with open(path, "r+b", buffering=0) as file:
        os.pwrite(file.fileno(), DATA[BLOCK:2 * BLOCK], BLOCK)
    assert path.read_bytes() == DATA
    scrub(store)


def test_scrub_heals_a_page_and_a_label_of_a_mounted_store(store):
    (store.namespace() / "small").write_bytes(DATA[:64])
    scrub(store)
    spoil(store, [0, copies_of(store, DATA[:64])[0]])
    assert scrub(store)["healed"] == 2
    store.release()
    run(FSCK, "-n", store.config)


def test_a_slow_scrub_leaves_the_store_usable_and_stops_on_ctrl_c(machine, store):
    store.write(0, DATA)
    checkpoints = store.status()["counters"]["checkpoints"]
    slow = machine.start(LOGSTORFS, "scrub", store.folder, "--rate", "1k",
                         stderr=subprocess.PIPE, text=True)
    wait_until(lambda: store.status()["counters"]["checkpoints"] > checkpoints)
    store.write(0, b"meanwhile")
    store.snapshot()
    assert slow.poll() is None
    slow.send_signal(signal.SIGINT)
    assert "interrupted" in slow.communicate(timeout=30)[1]
    assert "--rate" in run(LOGSTORFS, "scrub", store.folder, "--rate", "fast", code=1).stderr
    store.check()


def test_salvage_says_which_file_a_lost_page_held_and_keeps_the_rest(store):
    folder = store.namespace()
    for name, start in (("before", 0), ("hit", 20_000), ("after", 40_000)):
        (folder / name).write_bytes(DATA[start:start + 16_000])
    store.write(0, DATA[::-1])
    store.unmount()
    spoil(store, copies_of(store, DATA[28_000:28_016]))
    assert [each["path"] for each in scrub(store, 1)["damage"]] == ["objects/ns/hit"]
    assert "With -y" in run(FSCK, store.config, code=4).stdout
    report = json.loads(run(FSCK, "-y", "--json", store.config, code=1).stdout)
    assert ranges_of(report["losses"]) == [("objects/ns/hit", 0, 16_000)]
    store.mount()
    assert (folder / "hit").read_bytes() == bytes(16_000)
    assert (folder / "after").read_bytes() == DATA[40_000:56_000]
    assert store.read(0, MIB) == DATA[::-1]
    store.check()


def test_a_missing_log_is_refused_with_advice_and_salvaged(store):
    store.write(0, DATA)
    store.snapshot()
    store.unmount()
    store.mount()
    store.write(MIB, b"only in the log")
    store.snapshot()
    store.release()
    store.log.unlink()
    refusal = run(LOGSTORFS, "mount", store.config, store.folder, code=1).stderr
    assert "the log is missing" in refusal and "-y" in refusal
    run(FSCK, store.config, code=4)
    assert not store.log.exists()
    assert "Lost: .: every change since" in run(FSCK, "-y", store.config, code=1).stdout
    store.mount()
    assert sorted(os.listdir(store.snapshots)) == ["1", "latest"]
    assert store.read(0, MIB) == DATA
    assert store.read(MIB, 4) == bytes(4)
    store.check()


def test_what_no_salvage_can_mend_is_told_with_what_to_do(store):
    store.unmount()
    spoil(store, [1 * BLOCK, 2 * BLOCK])
    said = run(FSCK, "-y", store.config, code=4).stdout
    assert "no valid root block" in said and "restore a backup" in said
    spoil(store, [0, 3 * BLOCK])
    assert "lost both labels" in run(FSCK, "-y", store.config, code=8).stderr


def test_fsck_refuses_to_repair_or_dump_a_mounted_store(store):
    for flags in (["-p"], ["-y"], ["--dump", "log"]):
        assert "mounted at" in run(FSCK, *flags, store.config, code=8).stderr


def test_fsck_shows_progress_on_a_terminal(machine, store):
    for _ in range(200):
        store.write(random.randrange(4096) * MIB, DATA)
    store.unmount()
    ours, theirs = pty.openpty()
    machine.at_exit(os.close, ours)
    process = machine.start(FSCK, "-n", "--verify-data", store.config, stderr=theirs,
                            stdout=subprocess.DEVNULL)
    os.close(theirs)
    # The bar waits half a second, so the check is held up until it is due.
    while process.poll() is None:
        process.send_signal(signal.SIGSTOP)
        run("sleep", "0.2")
        process.send_signal(signal.SIGCONT)
        run("sleep", "0.01")
    assert re.search(rb"checking .*\[#* *\] \d+%", os.read(ours, 4096))
