"""Stopping, restarting and reading a store while much else goes on."""

import errno
import os
import random
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.hangs import start_hanging_import, wait_until_it_hangs_on
from support.machine import (AS_NOBODY, GIB, KIB, LOGSTORFS, MIB, Store, disk_usage, is_mounted,
                             run, wait_until)
from support.writers import KINDS, Writer

pytestmark = pytest.mark.fuse


def terminate(store, code=0):
    store.process.terminate()
    assert store.process.wait(10) == code, store.logged()
    assert not is_mounted(store.folder)


def keep_busy(machine, store):
    """Has a loop device write to the second gibibyte of the disk until that fails."""
    loop = machine.attach(store.disk)
    before = disk_usage(store.disk)
    machine.start("fio", "--name=busy", "--thread", f"--filename={loop}", "--direct=1",
                  "--ioengine=libaio", "--iodepth=16", "--rw=randwrite", "--fsync=64",
                  "--offset=1g", "--size=64m", "--time_based", "--runtime=120",
                  stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    wait_until(lambda: disk_usage(store.disk) > before + MIB, 30)
    return loop


def start_command(machine, store, *words):
    """Returns once the daemon has a thread for it."""
    threads = set(os.listdir(f"/proc/{store.pid}/task"))
    command = machine.start(LOGSTORFS, *words, stderr=subprocess.PIPE, text=True)
    wait_until(lambda: set(os.listdir(f"/proc/{store.pid}/task")) - threads)
    return command


@pytest.mark.root
@pytest.mark.parametrize("during", ["writes", "scrub", "import", "deletion"])
def test_sigterm_under_a_busy_loop_device_commits_and_exits_in_ten_seconds(machine, during):
    store = machine.store(size="1t").mount_in_foreground()
    writers = [Writer(store, kind) for kind in KINDS]
    for writer in writers:
        writer.write(MIB)
    if during == "deletion":
        with open(store.disk, "r+b", buffering=0) as disk:
            for index in range(40_000):
                os.pwrite(disk.fileno(), b"x" * 4096, 2 * GIB + index * MIB)
        store.snapshot()
        os.truncate(store.disk, 2 * GIB)
    loop = keep_busy(machine, store)
    command = None
    if during == "scrub":
        command = start_command(machine, store, "scrub", store.folder, "--rate", "1")
    elif during == "import":
        source = machine.folder("source")
        (source / "file").touch()
        for index in range(50_000):
            os.link(source / "file", source / str(index))
        command = start_command(machine, store, "objects", "import", store.folder, source, "new")
    elif during == "deletion":
        run(LOGSTORFS, "snapshot", "delete", store.folder, "1")
    for writer in writers:
        writer.write(MIB)

    terminate(store)
    if command:
        assert command.wait(10) == 1 or during == "import"
    loop.detach()
    assert "recovered" not in store.mount().messages
    for writer in writers:
        writer.verify()
    assert all(each["objects"] == 50_001 for each in store.status()["namespaces"]
               if each["name"] == "new")
    wait_until(lambda: store.status()["snapshots"]["hidden_count"] == 0, 60)
    store.check()


def test_sigterm_commits_and_exits_even_if_an_import_hangs_on_its_source(machine):
    store = machine.store().mount_in_foreground()
    command = start_hanging_import(machine, store)
    store.write(0, b"unflushed")
    (store.namespace() / "file").write_text("unflushed")

    terminate(store, code=1)
    assert "all writes are committed" in store.logged()
    assert command.wait(10) == 1
    assert store.mount().read(0, 9) == b"unflushed"
    assert (store.objects / "ns/file").read_text() == "unflushed"
    store.check()


@pytest.mark.root
def test_a_write_that_hangs_on_the_host_keeps_no_read_waiting(machine):
    host = machine.filesystem("ext4", 256 * MIB)
    store = machine.store(capacity="128m", on=host).mount()
    block = os.urandom(4 * KIB)
    store.write(0, block)
    snapshot = store.snapshot()
    store.write(4 * KIB, block)  # The daemon may still hold this one back.
    with ThreadPoolExecutor() as pool:
        run("fsfreeze", "--freeze", host)
        try:
            writing = pool.submit(store.write, MIB, 16 * block)
            wait_until_it_hangs_on(store.pid, host)
            assert pool.submit(store.read, 0, len(block), snapshot).result(30) == block
            assert not writing.done()
        finally:
            run("fsfreeze", "--unfreeze", host)
        writing.result(30)
    store.check()


@pytest.mark.root
def test_fifty_mounts_straight_after_umount_never_fail_or_share_the_store(machine):
    store = machine.store().mount()
    writers = [Writer(store, kind) for kind in KINDS]
    for turn in range(50):
        for writer in writers:
            writer.write(256 * KIB)
        (store.objects / "small files/turn").write_text(str(turn))
        run("umount", store.folder)
        # Had it opened the store before the last daemon closed it, it would find a crash.
        assert store.mount().messages == ""
        assert (store.objects / "small files/turn").read_text() == str(turn)
    for writer in writers:
        writer.verify()
    store.check()


def test_of_mounts_that_race_for_a_store_one_gets_it(machine):
    stores = [Store(machine, machine.store().config)]
    for number in range(3):
        stores.append(Store(machine, stores[0].config))
        stores[-1].folder = machine.folder(f"rival {number}")
    mounts = [machine.start(LOGSTORFS, "mount", each.config, each.folder, stderr=subprocess.PIPE)
              for each in stores]
    codes = [mount.wait(60) for mount in mounts]
    winner = stores[codes.index(0)].adopt()
    assert sorted(codes) == [0, 1, 1, 1]
    winner.check()


def test_readers_get_the_right_bytes_through_rollbacks_deletions_and_recycling(machine):
    seed = random.randrange(1 << 32)
    print("seed", seed)
    store = machine.store(capacity="64m").mount()
    space, blocks = store.namespace(), 1024
    done = threading.Event()
    generations = {}  # Of each snapshot. A file is named after its own.

    def content(generation, first=0, count=blocks):
        return b"".join((generation << 32 | block).to_bytes(8, "big") * 512
                        for block in range(first, first + count))

    def read_one(rng):
        first = rng.randrange(blocks - 64)
        number, generation = rng.choice(list(generations.items())[-4:])
        path = rng.choice([store.snapshots / number, space / f"large{generation}",
                           space / f"small{generation}"])
        first, count = (0, 2) if "small" in path.name else (first, 64)
        with open(path, "rb", buffering=0) as file:
            for _ in range(3):
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
                data = os.pread(file.fileno(), count * 4096, first * 4096)
                assert data == content(generation, first, count), path

    def read(rng):
        count = 0
        while not done.is_set():
            try:
                read_one(rng)
                count += 1
            except OSError as failure:
                assert failure.errno in (errno.ENOENT, errno.ESTALE, errno.EBUSY)
        return count

    def insist(*words):
        """A deletion is refused while a reader has the snapshot open."""
        def succeeds():
            result = run(LOGSTORFS, *words, code=None)
            assert result.returncode == 0 or "is open" in result.stderr, result.stderr
            return result.returncode == 0
        wait_until(succeeds, 60)

    def add(generation):
        data = content(generation)
        store.write(0, data)
        for name, size in (("large", len(data)), ("small", 8192)):
            (space / "new").write_bytes(data[:size])
            (space / "new").rename(space / f"{name}{generation}")
        generations[store.snapshot().name] = generation

    for generation in (1, 2):
        add(generation)
    with ThreadPoolExecutor() as pool:
        readers = [pool.submit(read, random.Random(seed + index)) for index in range(3)]
        try:
            # This writes the store's capacity three times over.
            for generation in range(3, 27):
                add(generation)
                oldest, middle = list(generations)[-3:-1]
                insist("rollback", store.folder, middle, "--discard")
                assert store.read(0, blocks * 4096) == content(generation - 1)
                insist("snapshot", "delete", store.folder, oldest)
                for name in ("large", "small"):
                    (space / f"{name}{generation - 2}").unlink()
                store.run("gc")
        finally:
            done.set()
        assert all(reader.result(30) > 0 for reader in readers)
    assert store.state() == "ok"
    store.check()


@pytest.mark.root
@pytest.mark.parametrize("options", ["rw", "allow_root", "allow_other"])
def test_another_user_can_read_nothing_change_nothing_and_give_no_command(machine, options):
    program = machine.program_for_nobody()
    store = machine.store().mount("-o", options)
    store.write(0, b"secret")
    private = store.namespace() / "private"
    private.write_text("secret")
    private.chmod(0o600)
    snapshot = store.snapshot("--label", "label")
    for path in (store.disk, snapshot, store.snapshots / "latest", store.snapshots / "label",
                 private, store.segment, store.log):
        assert "denied" in run(*AS_NOBODY, "head", "-c1", path, code=1).stderr
        assert "denied" in run(*AS_NOBODY, "truncate", "--size=0", path, code=1).stderr
    assert "denied" in run(*AS_NOBODY, "mkdir", store.objects / "theirs", code=1).stderr

    def commands(target):
        return [["status", target], ["snapshot", "create", target], ["snapshot", "list", target],
                ["snapshot", "delete", target, "1"], ["rollback", target, "1", "--discard"],
                ["scrub", target], ["gc", target],
                ["objects", "import", target, program.parent, "theirs"]]

    for words in [*commands(store.folder), *commands(store.config), ["unmount", store.folder]]:
        refusal = run(*AS_NOBODY, program, *words, code=1)
        assert "owner and root" in refusal.stderr and refusal.stdout == ""
    store.unmount()
    for words in [*commands(store.config), ["mount", store.config, store.folder]]:
        assert "denied" in run(*AS_NOBODY, program, *words, code=1).stderr
    assert store.mount().read(0, 6) == b"secret"
    assert store.status()["snapshots"]["count"] == 1
