"""segment add and segment remove, on real files and devices."""

import json
import os
import signal
import subprocess
import time

import pytest

from support.machine import AS_NOBODY, FSCK, LOGSTORFS, MIB, NOBODY, run, use_up, wait_until
from support.writers import Writer

pytestmark = pytest.mark.fuse


def segment(*words, **options):
    return run(LOGSTORFS, "segment", *words, **options)


def ids(store):
    return [each["id"] for each in store.status()["store"]["segments"]]


def spread(machine):
    """A store most of whose data is in segment 1, with an empty segment 2."""
    store = machine.store(capacity="64m").mount()
    segment("add", store.folder, machine.root / "old.pjs", "1g")
    writer = Writer(store, "image")
    writer.write(500 * MIB)
    writer.sync()
    segment("add", store.folder, machine.root / "new.pjs", "1g")
    return store, writer


@pytest.mark.parametrize("mounted", [True, False], ids=["mounted", "unmounted"])
def test_a_full_store_grows_and_shrinks_back_to_the_same_config(machine, mounted):
    store = machine.store(capacity="64m").mount()
    text = store.config.read_text() + "# My own note.\n"
    store.config.write_text(text)
    writer = Writer(store, "large file")
    writer.fill()
    if not mounted:
        store.unmount()
    assert segment("add", store.config, "more.pjs", "256m", cwd=machine.root).stdout == "1\n"
    assert 'path = "more.pjs"' in store.config.read_text()
    if not mounted:
        store.mount()
    assert store.state() == "ok" and os.statvfs(store.folder).f_blocks * 4096 == 320 * MIB
    writer.write(40 * MIB)
    before = store.status()["store"]["data_bytes"]
    assert "the others have room for" in segment("remove", store.folder, 1, code=1).stderr
    assert store.state() == "ok" and store.status()["store"]["data_bytes"] >= before

    writer.free(64 * MIB)
    if not mounted:
        store.unmount()
    report = json.loads(segment("remove", store.config, 1, "--json").stdout)
    assert report["moved_bytes"] > 16 * MIB and report["path"] == str(machine.root / "more.pjs")
    assert store.config.read_text() == text and not (machine.root / "more.pjs").exists()
    if not mounted:
        store.mount()
    writer.verify()
    store.check()


@pytest.mark.root
def test_a_busy_filesystem_moves_to_a_block_device_and_off_it_again(machine):
    store = machine.store(capacity="64m").mount()
    segment("add", store.folder, machine.root / "old.pjs", "1g")
    run("truncate", "--size", "1g", machine.root / "device.img")
    device = machine.attach(machine.root / "device.img")
    loop = store.attach()
    run("mkfs.ext4", "-q", loop)
    files = machine.mount(loop)
    run("cp", "-a", "/usr/include/boost", files)
    store.snapshot("--freeze")
    for inside in (loop, files / "inside.pjs", store.objects / "inside.pjs"):
        assert "in the store itself" in segment("add", store.folder, inside, code=1).stderr
    fio = machine.start("fio", "--name=busy", f"--directory={files}", "--size=32m", "--direct=1",
                        "--rw=randwrite", "--verify=crc32c", "--verify_backlog=64", "--fsync=50",
                        "--verify_state_save=0", "--time_based", "--runtime=8",
                        stdout=subprocess.DEVNULL)
    wait_until((files / "busy.0.0").exists)
    assert segment("add", store.folder, device).stdout == "2\n"
    segment("remove", store.folder, 1)
    segment("add", store.folder, machine.root / "again.pjs", "1g")
    segment("remove", store.folder, 2)
    assert fio.wait(120) == 0
    run("mkfs.ext4", "-q", device, input="")  # It is free, and looks unused.
    run("umount", files)
    run("e2fsck", "-fn", loop)
    run("diff", "-r", "/usr/include/boost", machine.mount(loop) / "boost")
    run("umount", files)
    loop.detach()
    store.check()


@pytest.mark.parametrize("how", ["kill the daemon", "interrupt the command"])
def test_a_removal_that_is_cut_short_loses_nothing_and_can_be_run_again(machine, how):
    store, writer = spread(machine)
    command = machine.start(LOGSTORFS, "segment", "remove", store.folder, 1)
    wait_until(lambda: (machine.root / "new.pjs").stat().st_blocks * 512 > 32 * MIB)
    if how == "kill the daemon":
        store.stop_daemon()
        run(FSCK, "-n", store.config)
        store.mount()
    else:
        command.send_signal(signal.SIGINT)
    command.wait(60)
    writer.verify()
    deadline = time.monotonic() + 60
    while ids(store) != [0, 2]:
        assert time.monotonic() < deadline
        segment("remove", store.folder, 1, code=None)
    writer.verify()
    store.check()


def test_the_next_mount_finishes_a_removal_whose_config_was_not_written(machine):
    store, writer = spread(machine)
    old = machine.root / "old.pjs"
    text = store.config.read_text()
    # A config that becomes unreadable after the first look at it stops the removal at that point.
    command = machine.start(LOGSTORFS, "segment", "remove", store.folder, 1, stderr=subprocess.PIPE)
    wait_until(lambda: (machine.root / "new.pjs").stat().st_blocks * 512 > MIB)
    store.config.write_text("not TOML")
    assert b"has left the store" in command.communicate(timeout=120)[1]
    store.stop_daemon()
    store.config.write_text(text)

    run(FSCK, "-n", store.config)
    assert "finished removing segment 1" in store.mount().messages
    assert "old.pjs" not in store.config.read_text()
    assert not old.exists() and ids(store) == [0, 2]
    writer.verify()


def test_a_file_that_has_taken_the_name_of_a_removed_segment_stays(machine):
    store, name = machine.store(capacity="64m").mount(), machine.root / "data.pjs"
    segment("add", store.folder, name, "256m")
    writer = Writer(store, "image")
    writer.write(100 * MIB)
    name.rename(machine.root / "old.pjs")
    store.config.write_text(store.config.read_text().replace("data.pjs", "old.pjs"))
    segment("add", store.folder, name, "256m")
    segment("remove", store.folder, 1)
    store.check()
    store.mount()
    writer.verify()


@pytest.mark.root
def test_a_segment_on_another_host_helps_a_store_whose_host_is_full(machine):
    store = machine.store(on=machine.filesystem("tmpfs", 128 * MIB)).mount()
    spare = store.config.with_name("spare")
    spare.write_bytes(bytes(8192))
    writer = Writer(store, "image")
    writer.fill()
    use_up(store.config.parent)  # Not even a copy of the config fits.
    segment("add", store.folder, machine.root / "first.pjs", "256m")
    writer.write(64 * MIB)
    assert store.state() == "ok"
    segment("add", store.folder, machine.root / "second.pjs", "256m")
    spare.unlink()  # Removing a segment does need that copy.
    segment("remove", store.folder, 1)
    writer.verify()
    store.check()


def test_a_file_that_was_copied_without_its_holes_still_has_room(machine):
    store = machine.store(capacity="64m").mount()
    segment("add", store.folder, machine.root / "more.pjs", "64m")
    writer = Writer(store, "image")
    writer.write(88 * MIB)
    writer.free(64 * MIB)
    store.unmount()
    run("fallocate", "--length", "64m", store.segment)
    store.mount()
    segment("remove", store.folder, 1)
    writer.verify()


def test_what_cannot_be_a_segment_is_refused_and_left_alone(machine, store):
    other = machine.store("other")
    (machine.root / "data").write_text("precious")
    (machine.root / "link").symlink_to(store.segment)
    text = store.config.read_text()
    for path, size, complaint in [
            ("data", "1g", "holds data"), (other.segment, "1g", "is already segment 0"),
            (store.log, "1g", "the same file"), ("link", "1g", "the same file"),
            (store.segment, "2g", "raise its max_size"), ("no/such", "1g", "No such file"),
            (".", "1g", "directory"), ("new", "1k", "must be from"), ("new", "much", "SIZE"),
            ("new", "9p", "at most"), ("new\n", "1g", "control characters"),
            ("rbd:pool", "1g", "rbd:POOL/IMAGE")]:
        assert complaint in segment("add", store.folder, path, size, cwd=machine.root,
                                    code=1).stderr
    assert "cannot be removed" in segment("remove", store.folder, 0, code=1).stderr
    assert "no segment 7" in segment("remove", store.folder, 7, code=1).stderr
    segment("remove", store.folder, 256, code=2)
    assert store.config.read_text() == text and not (machine.root / "new").exists()
    assert (machine.root / "data").read_text() == "precious" and store.state() == "ok"
    run(FSCK, "-n", other.config)
    store.unmount()
    store.mount("-o", "ro")
    assert "read-only" in segment("add", store.folder, machine.root / "new", code=1).stderr


@pytest.mark.root
def test_a_config_keeps_its_owner_and_one_that_cannot_be_written_changes_nothing(machine):
    program, home = machine.program_for_nobody(), machine.folder("home")
    os.chown(home, NOBODY, NOBODY)
    config = home / "store.toml"
    run(*AS_NOBODY, program, "create", config)
    config.chmod(0o444)
    refused = run(*AS_NOBODY, program, "segment", "add", config, home / "new", code=1).stderr
    assert "store.toml: cannot write" in refused and not (home / "new").exists()
    segment("add", config, home / "new")
    assert config.stat().st_uid == NOBODY and config.stat().st_mode & 0o777 == 0o444
