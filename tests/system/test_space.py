"""Sparse copies, full stores, and space going back to the host."""

import errno
import json
import os
import random

import pytest

from support.machine import FSCK, GIB, LOGSTORFS, MIB, TIB, disk_usage, punch, run, wait_until

pytestmark = pytest.mark.fuse


def fio_write(image, size, *options):
    run("fio", "--name=write", f"--filename={image}", f"--size={size}", "--end_fsync=1", *options)


def test_a_huge_thin_disk_is_copied_and_discarded_at_the_cost_of_what_it_holds(machine):
    store = machine.store(size="8t").mount()
    pieces = {index * 128 * GIB + index * 4096: os.urandom(MIB) for index in range(64)}
    for offset, data in pieces.items():
        store.write(offset, data)
    snapshot = store.snapshot()
    assert disk_usage(snapshot) == 64 * MIB

    # Reading the holes would take hours, so the usual time-out is check enough.
    run("cp", snapshot, machine.root / "cp.img")
    run("qemu-img", "convert", "-f", "raw", "-O", "raw", snapshot, machine.root / "qemu.img")
    run("tar", "-Scf", machine.root / "backup.tar", "-C", store.snapshots, "1")
    run("tar", "-xf", machine.root / "backup.tar", "-C", machine.root)
    for name in ("cp.img", "qemu.img", "1"):
        copy = machine.root / name
        assert copy.stat().st_size == 8 * TIB
        assert disk_usage(copy) < 66 * MIB
        assert all(store.read(offset, MIB, copy) == data for offset, data in pieces.items())

    punch(store.disk, 0, 8 * TIB)
    assert disk_usage(store.disk) == 0
    run("cp", machine.root / "cp.img", store.disk)
    assert (store.disk.stat().st_size, disk_usage(store.disk)) == (8 * TIB, 64 * MIB)
    assert all(store.read(offset, MIB) == data for offset, data in pieces.items())
    store.check()


@pytest.mark.parametrize("capacity", [64 * MIB, 256 * MIB])
def test_a_store_four_fifths_full_takes_five_overwrites_and_then_shrinks(machine, capacity):
    store = machine.store(capacity=capacity).mount()
    size = capacity * 4 // 5 // 4096 * 4096
    fio_write(store.disk, size, "--rw=randwrite", "--bs=4k", "--loops=6", "--randrepeat=0",
              "--verify=crc32c", "--verify_state_save=0")
    assert store.status()["disk"]["mapped_bytes"] == size

    # Every zone now holds blocks from both halves.
    punch(store.disk, 0, size // 2)
    wait_until(lambda: disk_usage(store.segment) < capacity * 0.6, 120)
    store.check()


@pytest.mark.parametrize("kind", ["disk", "file"])
def test_endless_overwrites_with_no_flush_take_a_bounded_part_of_the_host(machine, kind):
    store = machine.store(capacity="8g").mount()
    target = store.disk if kind == "disk" else store.namespace() / "file"
    size, piece = 32 * MIB, os.urandom(MIB)
    chance = random.Random(1)
    with open(target, "wb", buffering=0) as file:
        for turn in range(1024):
            os.pwrite(file.fileno(), piece, turn * MIB % size)
            # This one keeps its zone from emptying.
            os.pwrite(file.fileno(), piece[:4096], size + chance.randrange(1024) * 4096)
            assert disk_usage(store.segment) <= 1.5 * size + 256 * MIB
    store.check()


def test_compact_shrinks_a_store_under_writes_and_keeps_its_snapshot(machine, store):
    fio_write(store.disk, 64 * MIB, "--rw=randwrite", "--bs=4k", "--norandommap", "--io_size=200m")
    snapshot = store.snapshot()
    contents = store.read(0, 64 * MIB)
    before = disk_usage(store.segment)
    writer = machine.start("fio", "--name=write", f"--filename={store.disk}", "--offset=1g",
                           "--size=8m", "--rw=randwrite", "--bs=4k", "--fsync=8", "--verify=crc32c",
                           "--verify_state_save=0")
    report = json.loads(run(LOGSTORFS, "compact", store.folder, "--json").stdout)
    assert writer.wait(120) == 0
    assert report["complete"] and report["moved_bytes"] > 50 * MIB
    assert disk_usage(store.segment) < before - 80 * MIB
    assert store.read(0, 64 * MIB) == store.read(0, 64 * MIB, snapshot) == contents
    store.unmount()
    assert "Moved" in store.run("compact").stdout
    run(FSCK, "-n", "--verify-data", store.config)


def test_deleting_a_snapshot_gives_its_space_to_the_host(store):
    fio_write(store.disk, 128 * MIB, "--rw=write", "--bs=1m")
    store.snapshot()
    fio_write(store.disk, 128 * MIB, "--rw=randwrite", "--bs=4k", f"--io_size={96 * MIB}")
    before = disk_usage(store.segment)
    listed = json.loads(run(LOGSTORFS, "snapshot", "list", store.folder, "--json").stdout)
    assert listed["snapshots"][0]["freeable_bytes"] == 96 * MIB
    run(LOGSTORFS, "snapshot", "delete", store.folder, "1")
    wait_until(lambda: disk_usage(store.segment) < before - 90 * MIB, 60)
    store.check()


def test_a_full_store_says_so_and_stays_usable(machine):
    store = machine.store(capacity="64m").mount()
    data = os.urandom(MIB // 2)
    with open(store.disk, "r+b", buffering=0) as disk:
        with pytest.raises(OSError) as refusal:
            while True:
                disk.write(data)
        assert refusal.value.errno == errno.ENOSPC
        written = disk.tell()
        with pytest.raises(OSError):
            os.fsync(disk.fileno())
        os.fsync(disk.fileno())
    assert written > 56 * MIB
    assert store.status()["state"] == "full"
    store.check()

    store.mount()
    assert store.status()["state"] == "full"
    with pytest.raises(OSError):
        for index in range(4):
            store.write(GIB + index * MIB, data)
    assert store.read(written - len(data), len(data)) == data
    punch(store.disk, 0, 8 * MIB)
    wait_until(lambda: store.status()["state"] == "ok")
    store.write(written, data * 8)
