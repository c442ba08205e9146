"""Stores, loop devices and mounts in a scratch folder, all released however their user ends."""

import contextlib
import json
import os
import select
import shutil
import signal
import subprocess
import tempfile
import time
from pathlib import Path

SOURCE = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("LOGSTORFS_BUILD", SOURCE / "build"))
LOGSTORFS = BUILD / "cli/logstorfs"
FSCK = BUILD / "cli/logstorfs-fsck"

KIB, MIB, GIB, TIB = (1 << shift for shift in (10, 20, 30, 40))

NOBODY = 65534
AS_NOBODY = ["setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups"]


def run(*words, code=0, timeout=240, **options):
    """Runs a command, which must exit with `code` unless that is None."""
    result = subprocess.run([str(word) for word in words], capture_output=True, text=True,
                            errors="replace", timeout=timeout, **options)
    assert code in (None, result.returncode), (
        f"{result.args} exited with {result.returncode}\n{result.stdout}{result.stderr}")
    return result


def shell(script, **options):
    """Runs a script in which `logstorfs` is the program that was built."""
    path = f"{LOGSTORFS.parent}:{os.environ['PATH']}"
    return run("bash", "-eo", "pipefail", "-c", script, env={**os.environ, "PATH": path}, **options)


def wait_until(condition, seconds=10):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"still not so after {seconds} s"
        time.sleep(0.02)


def error_of(action, *arguments):
    """The errno with which a call fails."""
    try:
        action(*arguments)
    except OSError as failure:
        return failure.errno
    raise AssertionError("it succeeded")


def disk_usage(path):
    return os.stat(path).st_blocks * 512


def punch(image, offset, length):
    run("fallocate", "--punch-hole", "--offset", offset, "--length", length, image)


def use_up(folder, leave=0):
    """Fills the filesystem of a folder with one file, and returns that."""
    with open(folder / "filler", "ab", buffering=0) as filler:
        for piece in (MIB, 4 * KIB):
            with contextlib.suppress(OSError):
                while True:
                    os.posix_fallocate(filler.fileno(), os.fstat(filler.fileno()).st_size, piece)
        if leave:
            filler.truncate(os.fstat(filler.fileno()).st_size - leave)
        os.fsync(filler.fileno())
    return folder / "filler"


def is_mounted(folder):
    return run("findmnt", "--mountpoint", folder, code=None).returncode == 0


class Store:
    def __init__(self, machine, config):
        self.machine = machine
        self.config = config
        self.segment = config.with_suffix(".pjs")
        self.log = config.with_suffix(".pjl")
        self.folder = machine.folder(config.stem + "-tree")
        self.disk = self.folder / "disk.img"
        self.snapshots = self.folder / "snapshots"
        self.clones = self.folder / "clones"
        self.objects = self.folder / "objects"
        self.daemon = None  # A pidfd, which can never come to mean another process.
        machine.at_exit(self.release)

    def mount(self, *options):
        self.messages = run(LOGSTORFS, "mount", self.config, self.folder, *options).stderr
        return self.adopt()

    def mount_in_foreground(self, *launcher):
        """Keeps the daemon as `process`, and its messages for logged()."""
        self.stop_daemon()
        with open(self.machine.root / f"{self.config.stem}.messages", "w") as messages:
            self.process = self.machine.start(*launcher, LOGSTORFS, "mount", "-f", self.config,
                                              self.folder, stderr=messages)

        def is_serving():
            assert self.process.poll() is None, self.logged()
            return run(LOGSTORFS, "status", self.folder, code=None).returncode == 0

        wait_until(is_serving, 30)
        return self.adopt()

    def logged(self):
        return (self.machine.root / f"{self.config.stem}.messages").read_text()

    def adopt(self):
        """Takes charge of a daemon that was started some other way."""
        self.stop_daemon()
        self.pid = self.status()["daemon"]["pid"]
        self.daemon = os.pidfd_open(self.pid)
        return self

    def unmount(self):
        run(LOGSTORFS, "unmount", self.folder)

    def stop_daemon(self, how=signal.SIGKILL):
        if self.daemon is None:
            return
        with contextlib.suppress(ProcessLookupError):
            signal.pidfd_send_signal(self.daemon, how)
        assert select.select([self.daemon], [], [], 30)[0], "the daemon is still running"
        os.close(self.daemon)
        self.daemon = None

    def release(self):
        self.stop_daemon()
        if is_mounted(self.folder):
            run("fusermount3", "-uz", self.folder)

    def status(self):
        return json.loads(run(LOGSTORFS, "status", self.config, "--json").stdout)

    def state(self):
        return self.status()["state"]

    def run(self, command):
        return run(LOGSTORFS, command, self.config)

    def namespace(self, name="ns"):
        (self.objects / name).mkdir()
        return self.objects / name

    def snapshot(self, *options):
        number = run(LOGSTORFS, "snapshot", "create", self.folder, *options).stdout
        return self.snapshots / number.strip()

    def clone(self, snapshot, name):
        run(LOGSTORFS, "clone", "create", self.folder, snapshot.name, name)
        return self.clones / f"{name}.img"

    def list_snapshots(self):
        listed = run(LOGSTORFS, "snapshot", "list", self.config, "--json").stdout
        return json.loads(listed)["snapshots"]

    def attach(self, *arguments):
        return self.machine.hold(run(LOGSTORFS, "attach", self.folder, *arguments).stdout.strip())

    def write(self, offset, data, image=None):
        with open(image or self.disk, "r+b", buffering=0) as disk:
            assert os.pwrite(disk.fileno(), data, offset) == len(data)

    def read(self, offset, size, image=None):
        with open(image or self.disk, "rb", buffering=0) as file:
            return os.pread(file.fileno(), size, offset)

    def check(self):
        """Unmounts, and has logstorfs-fsck verify everything."""
        self.unmount()
        run(FSCK, "-n", "--verify-data", self.config)


class Machine:
    def __init__(self, parent=None):
        self.root = Path(tempfile.mkdtemp(prefix="logstorfs-", dir=parent)).resolve()
        self.cleanups = contextlib.ExitStack()
        self.at_exit = self.cleanups.callback
        self.at_exit(shutil.rmtree, self.root)

    def __enter__(self):
        return self

    def __exit__(self, *failure):
        self.cleanups.close()

    def folder(self, name):
        (self.root / name).mkdir(exist_ok=True)
        return self.root / name

    def store(self, name="store", size="4g", capacity="1g", on=None):
        config = (on or self.root) / f"{name}.toml"
        run(LOGSTORFS, "create", config, "--size", size, "--capacity", capacity)
        return Store(self, config)

    def filesystem(self, kind, size, name="host"):
        """Mounts an empty "tmpfs" or "ext4" of that many bytes."""
        if kind == "tmpfs":
            return self.mount("none", name, f"size={size}", kind)
        image = self.root / f"{name}.img"
        run("truncate", "--size", size, image)
        run("mkfs.ext4", "-q", "-b", 4096, "-E", "lazy_itable_init=0", image)
        return self.mount(self.attach(image), name)

    def program_for_nobody(self):
        self.root.chmod(0o755)
        return Path(shutil.copy(LOGSTORFS, self.folder("bin")))

    def run_as_owner(self, script):
        """Runs a script beside an ordinary user's `store.toml` and `tree`, and returns its output.
        In it, `user` runs a command as that user. It must leave the store unmounted and sound."""
        home = self.folder("home")
        os.chown(home, NOBODY, NOBODY)
        # Distributions let everyone open /dev/fuse, but a container may not. So the test brings its
        # own node, in a mount namespace of its own.
        start = f"""
            PATH={self.program_for_nobody().parent}:$PATH
            mount -t tmpfs none {self.folder("dev")}
            mknod -m 666 {self.root}/dev/fuse c 10 229
            mount --bind {self.root}/dev/fuse /dev/fuse
            user() {{ {" ".join(AS_NOBODY)} "$@"; }}
            user mkdir tree
            user logstorfs create store.toml
            trap 'umount --lazy tree' ERR
        """
        output = run("unshare", "--mount", "bash", "-Eec", start + script, cwd=home).stdout
        run(FSCK, "-n", home / "store.toml")
        return output

    def start(self, *words, **options):
        process = subprocess.Popen([str(word) for word in words], **options)
        self.at_exit(process.wait, 30)
        self.at_exit(process.kill)
        return process

    def attach(self, image, direct=True, sector=4096):
        device = run("losetup", "--find", "--show", f"--direct-io={'on' if direct else 'off'}",
                     "--sector-size", sector, image).stdout.strip()
        return self.hold(device)

    def hold(self, device):
        """Takes charge of a loop device that has just been attached."""
        # While this is open the device cannot be freed, and so cannot become someone else's.
        loop = Loop(device, os.open(device, os.O_RDONLY))
        self.at_exit(loop.detach)
        return loop

    def mount(self, device, name="files", options="defaults", kind="auto"):
        folder = self.folder(name)
        run("mount", "-t", kind, "-o", options, device, folder)
        return self.unmount_at_exit(folder)

    def unmount_at_exit(self, folder):
        self.at_exit(lambda: is_mounted(folder) and run("umount", "--lazy", folder))
        return folder


class Loop:
    def __init__(self, device, descriptor):
        self.device = device
        self.descriptor = descriptor

    def __str__(self):
        return self.device

    def bytes_moved(self):
        """By the reads and writes that have ended."""
        counts = Path("/sys/block", Path(self.device).name, "stat").read_text().split()
        return (int(counts[2]) + int(counts[6])) * 512

    def detach(self):
        """The kernel detaches at the last close, so this waits a little for whoever else has the
        device open, as udev may. A device that is mounted goes when it is unmounted."""
        if self.descriptor is None:
            return
        image = self.image()
        run("losetup", "--detach", self.device, code=None)
        self.let_go()
        deadline = time.monotonic() + 2
        while image and self.image() == image and time.monotonic() < deadline:
            time.sleep(0.02)

    def image(self) -> str:
        """The path of the file that is attached, or "" if none is."""
        try:
            return Path("/sys/block", Path(self.device).name, "loop/backing_file").read_text()
        except OSError:
            return ""

    def let_go(self):
        """For a device that something else is about to detach."""
        os.close(self.descriptor)
        self.descriptor = None
