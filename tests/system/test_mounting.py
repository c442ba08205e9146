"""The daemon's life: mounting, stopping, and who may do what."""

import os
import shutil
import signal
import subprocess

import pytest

from support.machine import (AS_NOBODY, FSCK, LOGSTORFS, MIB, SOURCE, Store, is_mounted, run,
                             wait_until)

pytestmark = pytest.mark.fuse


def test_mount_never_creates_a_store(machine):
    store = machine.store()
    store.segment.unlink()
    store.log.unlink()
    assert "logstorfs create" in run(LOGSTORFS, "mount", store.config, store.folder, code=1).stderr
    assert not store.segment.exists() and not is_mounted(store.folder)


def test_a_mounted_store_is_neither_mounted_again_nor_checked(machine, store):
    again = run(LOGSTORFS, "mount", store.config, machine.folder("other"), code=1)
    assert f"mounted at {store.folder}" in again.stderr
    run(FSCK, store.config, code=8)
    alias = shutil.copy(store.config, machine.root / "alias.toml")
    assert "in use" in run(FSCK, "-n", alias, code=8).stderr


def test_the_form_that_fstab_uses_works_straight_after_umount(machine):
    store = machine.store("with, comma")
    for turn in range(5):
        run(LOGSTORFS, store.config, store.folder, "-o", "rw,relatime,lazytime,dev,suid,nofail")
        assert store.read(0, 1) == bytes([turn])
        store.write(0, bytes([turn + 1]))
        run("fusermount3", "-u", store.folder)
    run(FSCK, store.config)


def test_in_the_foreground_it_runs_until_unmounted(machine):
    store = machine.store()
    daemon = machine.start(LOGSTORFS, "mount", "-f", store.config, store.folder)
    wait_until(lambda: run(LOGSTORFS, "status", store.folder, code=None).returncode == 0)
    store.unmount()
    assert daemon.wait(30) == 0


@pytest.mark.parametrize("error, code", [("ECONNABORTED", 0), ("EIO", 1)])
def test_the_daemon_tells_an_unmount_from_a_failure_to_read_requests(machine, error, code):
    shim = machine.root / "shim.so"
    run("cc", "-shared", "-fPIC", "-xc", "-o", shim, "-", input=f"""
        #include <errno.h>
        #include <sys/syscall.h>
        #include <unistd.h>
        ssize_t read(int fd, void* buffer, size_t size) {{
          const ssize_t result = syscall(SYS_read, fd, buffer, size);
          if (result < 0 && errno == ENODEV) errno = {error};
          return result;
        }}""")
    store = machine.store().mount_in_foreground("env", f"LD_PRELOAD={shim}")
    store.write(0, b"kept")
    run("fusermount3", "-u", store.folder)
    assert store.process.wait(30) == code
    assert ("read a request" in store.logged()) == bool(code)
    assert store.mount().read(0, 4) == b"kept"


@pytest.mark.parametrize("seen", ["the mount", "disk.img"])
def test_a_command_waits_for_a_daemon_that_is_starting(machine, seen):
    store = machine.store()
    machine.start("strace", "-o", os.devnull, "-e", "trace=listen", "-e",
                  "inject=listen:delay_enter=500000", LOGSTORFS, "mount", "-f", store.config,
                  store.folder)
    wait_until(store.disk.exists if seen == "disk.img" else lambda: is_mounted(store.folder), 30)
    assert run(LOGSTORFS, "snapshot", "create", store.folder).stdout == "1\n"
    store.adopt().check()


def test_a_store_that_a_command_has_open_is_not_called_mounted(machine, store):
    store.write(0, os.urandom(MIB))
    store.write(MIB, os.urandom(MIB))
    store.snapshot()
    alias = shutil.copy(store.config, machine.root / "alias.toml")
    mount = [LOGSTORFS, "mount", alias, machine.folder("other"), "-o", "wait=0"]
    assert "unmount it first" in run(*mount, code=1).stderr
    store.unmount()
    sender = machine.start(LOGSTORFS, "send", store.config, "1", stdout=subprocess.PIPE)
    assert sender.stdout.read(1)
    refusal = run(*mount, code=1).stderr
    assert f"{sender.pid} (`{LOGSTORFS} send " in refusal and "unmount" not in refusal


def test_the_wait_option_outlasts_the_default_and_is_checked(machine, store):
    store.write(0, os.urandom(MIB))
    store.write(MIB, os.urandom(MIB))
    store.snapshot()
    store.unmount()
    sender = machine.start(LOGSTORFS, "send", store.config, "1", stdout=subprocess.PIPE)
    assert sender.stdout.read(1)
    mount = machine.start(LOGSTORFS, store.config, store.folder, "-o", "rw,wait=120,_netdev")
    with pytest.raises(subprocess.TimeoutExpired):
        mount.wait(11)
    sender.kill()
    assert mount.wait(60) == 0
    store.adopt()
    for option in ("wait", "wait=", "wait=-1", "wait=1s", "wait=86401"):
        assert "wait=60" in run(LOGSTORFS, store.config, store.folder, "-o", option, code=1).stderr


def test_a_tilde_that_was_not_expanded_gets_a_hint(machine, store):
    for words in (["status", "~/tree"], ["create", "~/new.toml"], ["mount", store.config, "~/tree"],
                  ["segment", "add", store.folder, "~/more.pjs"],
                  ["objects", "import", store.folder, "~user/files", "new"]):
        assert "not expanded" in run(LOGSTORFS, *words, code=1, cwd=machine.root).stderr, words
    assert "not expanded" in run(FSCK, "~/store.toml", code=8, cwd=machine.root).stderr
    assert "expanded" not in run(LOGSTORFS, "rollback", store.folder, "~label", code=1).stderr
    config = machine.root / "home.toml"
    config.write_text('[log]\npath = "a.pjl"\n[[store.segment]]\npath = "~/a.pjs"\n'
                      '[ceph]\nconfig = "~unused/ceph.conf"\n')
    assert ':4: ~/a.pjs: "~" is not expanded' in run(LOGSTORFS, "create", config, code=1).stderr
    machine.folder("~")
    run(LOGSTORFS, "create", config)


def test_under_nohup_it_outlives_a_hang_up(machine):
    store = machine.store()
    daemon = machine.start("nohup", LOGSTORFS, "mount", "-f", store.config, store.folder,
                           cwd=machine.root)
    wait_until(lambda: run(LOGSTORFS, "status", store.folder, code=None).returncode == 0)
    daemon.send_signal(signal.SIGHUP)
    with pytest.raises(subprocess.TimeoutExpired):
        daemon.wait(1)
    store.check()


def test_a_stopping_daemon_spares_a_later_mount_on_its_folder(machine, store):
    later = machine.store("later")
    later.folder = store.folder
    with open(store.disk, "rb"):
        run("fusermount3", "-uz", store.folder)
        later.mount()
        store.stop_daemon(signal.SIGTERM)
    assert is_mounted(later.folder)


def test_a_read_only_mount_of_a_crashed_store_shows_its_data_and_writes_nothing(store):
    store.write(0, b"flushed")
    store.snapshot()
    store.stop_daemon()
    before = [path.stat().st_mtime_ns for path in (store.segment, store.log)]
    store.mount("-o", "ro")
    assert store.read(0, 7) == b"flushed"
    assert store.status()["state"] == "read-only"
    assert "read-only" in run(LOGSTORFS, "snapshot", "create", store.folder, code=1).stderr
    store.unmount()
    assert [path.stat().st_mtime_ns for path in (store.segment, store.log)] == before


def test_a_dead_mount_is_explained_and_can_be_unmounted(store):
    store.stop_daemon()
    assert "logstorfs mount" in run(LOGSTORFS, "status", store.folder, code=1).stderr
    store.unmount()
    assert not is_mounted(store.folder)


@pytest.mark.root
def test_what_a_loop_device_holds_is_not_unmounted_or_rolled_back(machine, store):
    store.write(0, b"old")
    snapshot = store.snapshot()
    store.write(0, b"new")
    loop, snapshot_loop = machine.attach(store.disk), machine.attach(snapshot)
    assert loop.device in run(LOGSTORFS, "unmount", store.folder, code=1).stderr
    assert loop.device in run(LOGSTORFS, "rollback", store.folder, "1", code=1).stderr
    refusal = run(LOGSTORFS, "snapshot", "delete", store.folder, "1", code=1)
    assert snapshot_loop.device in refusal.stderr
    loop.detach()
    assert run(LOGSTORFS, "rollback", store.folder, "1").stdout == "2\n"
    assert store.read(0, 3) == b"old"


@pytest.mark.root
def test_sigterm_commits_first_even_under_a_loop_device(machine, store):
    machine.attach(store.disk)
    store.write(0, b"unflushed")
    store.stop_daemon(signal.SIGTERM)
    assert not is_mounted(store.folder)
    assert store.mount().read(0, 9) == b"unflushed"
    assert "recovered" not in store.messages


@pytest.mark.root
def test_block_devices_serve_as_log_and_segment(machine):
    devices = []
    for name, size in (("log", 32 * MIB), ("segment", 128 * MIB)):
        run("truncate", "--size", size, machine.root / name)
        devices.append(machine.attach(machine.root / name))
    config = machine.root / "raw.toml"
    config.write_text(f'[log]\npath = "{devices[0]}"\n'
                      f'[[store.segment]]\npath = "{devices[1]}"\nmax_size = "1m"\n')
    run("mkfs.ext4", "-q", devices[1])
    assert f"{devices[1]}: holds data" in run(LOGSTORFS, "create", config, code=1).stderr
    run("blkdiscard", "--force", devices[1])
    run(LOGSTORFS, "create", config)

    store = Store(machine, config).mount()
    assert store.status()["store"]["capacity_bytes"] == 128 * MIB
    data = os.urandom(MIB)
    store.write(0, data)
    store.snapshot()
    run("mkfs.ext4", "-q", devices[1], code=1)
    store.stop_daemon()
    assert store.mount().read(0, MIB) == data
    store.check()


@pytest.mark.root
def test_another_user_can_neither_read_nor_give_commands(machine):
    program = machine.program_for_nobody()
    store = machine.store().mount("-o", "allow_other")
    for image in (store.disk, store.snapshot()):
        assert "denied" in run(*AS_NOBODY, "head", "-c1", image, code=1).stderr
    for command in (["snapshot", "create"], ["status"], ["unmount"]):
        assert "owner and root" in run(*AS_NOBODY, program, *command, store.folder, code=1).stderr


@pytest.mark.root
def test_an_ordinary_user_can_mount_and_root_can_give_commands(machine):
    assert machine.run_as_owner("""
        user logstorfs mount store.toml tree
        echo hello | user dd of=tree/disk.img conv=notrunc status=none
        logstorfs snapshot create tree
        user head -c5 tree/snapshots/latest
        user logstorfs unmount tree
    """) == "1\nhello"


@pytest.mark.root
@pytest.mark.alone  # `losetup --associated` opens every loop device.
def test_quickstart_can_be_run_again_and_never_reformats(machine):
    folder = machine.folder("quick start")
    store = Store(machine, folder / "store.toml")
    store.folder, files = folder / "tree", folder / "files"
    machine.at_exit(lambda: is_mounted(files) and run("umount", files))

    def quickstart():
        return run(SOURCE / "cli/quickstart", folder).stdout

    assert "snapshots/1" in quickstart()
    store.adopt()
    (files / "mine").write_text("kept")
    assert "snapshots/2" in quickstart()
    store.stop_daemon()
    stop = quickstart().split("To stop:")[1]
    store.adopt()
    assert (files / "mine").read_text() == "kept"
    run("sh", "-ec", stop)
    assert not is_mounted(store.folder)
