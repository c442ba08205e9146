"""What the filesystem or the device under a store may do to its files."""

import errno
import json
import os
import shutil

import pytest

from fixtures.reading import FIXTURES, extract
from support.machine import FSCK, KIB, LOGSTORFS, MIB, Store, error_of, run, use_up, wait_until

pytestmark = [pytest.mark.fuse, pytest.mark.root]


def host_that_copies_on_write(machine, kind):
    image = machine.root / "host.img"
    run("truncate", "--size", 400 * MIB, image)
    device = machine.attach(image)
    run(f"mkfs.{kind}", "-q", device)
    return machine.mount(device, "host")


def write_and_flush(store, offset, data):
    with open(store.disk, "r+b", buffering=0) as disk:
        os.pwrite(disk.fileno(), data, offset)
        os.fsync(disk.fileno())


@pytest.mark.parametrize("kind, is_reflinked", [("btrfs", False), ("btrfs", True), ("xfs", True)])
def test_on_a_full_host_that_copies_on_write_a_snapshot_can_be_deleted(machine, kind, is_reflinked):
    host = host_that_copies_on_write(machine, kind)
    store = machine.store(on=host).mount()
    kept = os.urandom(24 * MIB)
    store.write(0, os.urandom(len(kept)))
    snapshot = store.snapshot()
    write_and_flush(store, 0, kept)
    if is_reflinked:  # From here on, every overwrite of the log or of a page needs new space.
        for path in (store.log, store.segment):
            copy = path.with_name(path.name + ".copy")
            copy.touch()
            run("chattr", "+C", copy, code=None)  # Btrfs shares only between files that agree.
            run("cp", "--reflink=always", path, copy)
    filler = use_up(host)

    def write_until_refused():
        for block in range(4096):
            write_and_flush(store, 100 * MIB + block * 4 * KIB, os.urandom(4 * KIB))

    assert error_of(write_until_refused) == errno.ENOSPC
    assert store.state() == "full"
    run(LOGSTORFS, "snapshot", "delete", store.folder, snapshot.name)
    wait_until(lambda: store.status()["snapshots"]["hidden_count"] == 0)
    filler.unlink()
    run("sync", "--file-system", host)
    wait_until(lambda: shutil.disk_usage(host).free > 64 * MIB)
    write_and_flush(store, 200 * MIB, kept)
    assert store.read(0, len(kept)) == kept
    store.check()


def test_a_store_without_stamps_opens_and_closes_on_a_full_host(machine):
    host = machine.mount("none", "host", options="size=100m", kind="tmpfs")
    extract(FIXTURES / "release-0.1.0" / "closed.tar.gz", host)
    store = Store(machine, host / "store.toml")
    run("fallocate", "--punch-hole", "--offset", 4 * KIB, "--length", 8 * KIB, store.log)
    use_up(host)
    for _ in range(2):
        assert store.mount().status()["state"] in ("ok", "low", "full")
        store.unmount()
    run(FSCK, "-n", store.config)


def test_on_btrfs_new_files_are_overwritten_in_place_and_the_reserve_goes_with_the_daemon(machine):
    host = host_that_copies_on_write(machine, "btrfs")
    store = machine.store(on=host)
    for path in (store.log, store.segment):
        assert "C" in run("lsattr", path).stdout.split()[0]

    def used():
        run("sync", "--file-system", host)
        return shutil.disk_usage(host).used

    before = used()
    store.mount()
    assert used() >= before + 32 * MIB
    store.stop_daemon()
    wait_until(lambda: used() < before + 16 * MIB)


def test_a_device_that_refuses_direct_io_of_one_sector_is_used_through_its_cache(machine):
    image = machine.root / "log"
    run("truncate", "--size", 64 * MIB, image)
    attached = run("losetup", "--find", "--show", "--sector-size", 16 * KIB, image, code=None)
    if attached.returncode != 0:
        pytest.skip("needs a kernel with block sizes above the page size")
    log = machine.hold(attached.stdout.strip())
    config = machine.root / "store.toml"
    config.write_text(f'[log]\npath = "{log}"\n[[store.segment]]\npath = "store.pjs"\n')
    run(LOGSTORFS, "create", config, "--size", "1g")
    store = Store(machine, config).mount()
    write_and_flush(store, 0, b"precious")
    store.stop_daemon()
    assert store.mount().read(0, 8) == b"precious"
    store.check()


def test_a_segment_from_earlier_in_the_same_mount_is_refused_until_it_is_salvaged(machine):
    store = machine.store(capacity="64m").mount()
    second, backup = machine.root / "second.pjs", machine.root / "backup"
    run(LOGSTORFS, "segment", "add", store.folder, second, "128m")
    write_and_flush(store, 0, os.urandom(80 * MIB))
    run("cp", "--sparse=always", second, backup)
    write_and_flush(store, 70 * MIB, os.urandom(8 * MIB))
    store.unmount()
    backup.replace(second)

    refusal = run(LOGSTORFS, "mount", store.config, store.folder, code=1).stderr
    assert f"{second}: is an older copy" in refusal and "logstorfs-fsck" in refusal
    assert "is an older copy" in run(FSCK, "-p", store.config, code=4).stdout
    report = json.loads(run(FSCK, "-y", "--json", store.config, code=None).stdout)
    assert f"every change since {second} was copied" in json.dumps(report)
    store.mount().check()
