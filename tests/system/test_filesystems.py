"""Real filesystems and fio on the disk."""

import itertools
import os
import random
import shutil
import threading
import time
from pathlib import Path

import pytest

from support.machine import FSCK, MIB, run, wait_until

pytestmark = [pytest.mark.fuse, pytest.mark.root]

TREE = Path("/usr/include/c++")
CHECKERS = {"ext4": ["e2fsck", "-fn"], "xfs": ["xfs_repair", "-n"], "btrfs": ["btrfs", "check"]}
FORMAT_OPTIONS = {"ext4": ["-b", "4096"], "xfs": [], "btrfs": []}


def expect_same(expected, found):
    run("diff", "--recursive", "--no-dereference", "--brief", expected, found)


@pytest.mark.parametrize("sector", [512, 4096])
@pytest.mark.parametrize("direct", [True, False], ids=["direct", "buffered"])
@pytest.mark.parametrize("kind", CHECKERS)
def test_a_filesystem_and_a_copy_of_its_snapshot_stay_whole(machine, store, kind, direct, sector):
    loop = machine.attach(store.disk, direct, sector)
    assert run("losetup", "-nO", "DIO,LOG-SEC", loop).stdout.split() == [f"{direct:d}", f"{sector}"]
    run(f"mkfs.{kind}", "-q", *FORMAT_OPTIONS[kind], loop)
    files = machine.mount(loop)
    run("cp", "-a", TREE, files / "before")
    run("sync", "--file-system", files)
    snapshot = store.snapshot()

    (files / "large").write_bytes(os.urandom(32 * MIB))
    run("cp", "-a", "/usr/include/linux", files / "after")
    run("sync", "--file-system", files)
    shutil.rmtree(files / "before")
    (files / "large").unlink()
    run("umount", files)
    machine.mount(loop)
    untrimmed = store.status()["disk"]["mapped_bytes"]
    run("fstrim", files)
    assert store.status()["disk"]["mapped_bytes"] < untrimmed - 16 * MIB
    run("umount", files)
    loop.detach()
    store.check()

    store.mount()
    loop = machine.attach(store.disk, direct, sector)
    run(*CHECKERS[kind], loop)
    machine.mount(loop)
    expect_same("/usr/include/linux", files / "after")
    assert not (files / "before").exists()
    run("umount", files)
    loop.detach()

    run("cp", snapshot, machine.root / "backup.img")
    backup = machine.attach(machine.root / "backup.img", False, sector)
    machine.mount(backup)
    expect_same(TREE, files / "before")
    assert not (files / "after").exists()
    run("umount", files)
    run(*CHECKERS[kind], backup)


@pytest.mark.parametrize("target", ["loop", "image"])
def test_fio_verifies_mixed_sizes_from_several_jobs(machine, store, target):
    loop = machine.attach(store.disk, sector=512) if target == "loop" else None
    # Regions that end inside a block make neighbouring jobs share it.
    region = 48 * MIB + 512
    run("fio", "--name=verify", f"--filename={loop or store.disk}", "--direct=1",
        "--ioengine=libaio", "--iodepth=16", "--numjobs=4", f"--size={region}",
        f"--offset_increment={region}", "--rw=randwrite", "--bssplit=512/40:4k/30:7680/15:260k/15",
        "--loops=2", "--fsync=200", "--verify=crc32c", "--verify_fatal=1", "--verify_state_save=0")
    if loop:
        loop.detach()
    store.check()


def contents_of(number):
    generator = random.Random(number)
    return generator.randbytes(generator.choice([100, 5000, 70_000, 600_000]))


def write_files(folder, numbers, fsynced):
    """Writes files until the filesystem fails."""
    try:
        for number in numbers:
            with open(folder / str(number), "wb") as file:
                file.write(contents_of(number))
                file.flush()
                os.fsync(file.fileno())
            fsynced.append(number)
    except OSError:
        pass


def test_every_fsynced_file_survives_ten_kills_of_the_daemon(machine):
    store = machine.store(capacity="4g").mount()
    run("mkfs.ext4", "-q", "-b", "4096", store.disk)
    numbers, fsynced = itertools.count(), []
    for kills in range(11):
        loop = machine.attach(store.disk, direct=kills % 2 == 0)
        files = machine.mount(loop)
        for number in fsynced:
            assert (files / str(number)).read_bytes() == contents_of(number)
        if kills == 10:
            break
        writers = [threading.Thread(target=write_files, args=(files, numbers, fsynced), daemon=True)
                   for _ in range(2)]
        enough = len(fsynced) + 20
        for writer in writers:
            writer.start()
        wait_until(lambda: len(fsynced) >= enough, 60)
        time.sleep(random.Random(kills).uniform(0, 0.1))
        store.stop_daemon()
        for writer in writers:
            writer.join()

        if kills % 3 == 0:
            run(FSCK, "-n", "--verify-data", store.config)
        store.mount()
        assert f"{loop} is still attached" in store.messages
        assert "recovered" in store.messages
        run("umount", files)
        loop.detach()
    run("umount", files)
    run("e2fsck", "-fn", loop)
    loop.detach()
    store.check()
