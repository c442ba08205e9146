"""Makes a daemon hang on a file, and recognises that it does."""

import contextlib
import os
import signal
import subprocess
import time
from pathlib import Path

from support.machine import LOGSTORFS, Machine, Store, wait_until

AT_FDCWD = -100 & 0xFFFFFFFF


def file_of_call(pid: int, call: str) -> Path:
    """The file that a system call names by descriptor or by path. `call` is a line of
    /proc/PID/syscall: the call's number, then its arguments."""
    descriptor, address = (int(word, 16) for word in call.split()[1:3])
    if descriptor & 0xFFFFFFFF != AT_FDCWD:
        return Path(f"/proc/{pid}/fd/{descriptor}").readlink()
    with open(f"/proc/{pid}/mem", "rb", buffering=0) as memory:
        return Path(os.fsdecode(os.pread(memory.fileno(), 4096, address).split(b"\0")[0]))


def calls_on(pid: int, folder: Path) -> set[tuple[str, str]]:
    """The threads that sleep in a system call on a file in `folder`, each with its call."""
    calls = set()
    for thread in os.listdir(f"/proc/{pid}/task"):
        # The thread may have ended, may be running, or may be in a call that names no file.
        with contextlib.suppress(OSError, ValueError, OverflowError):
            call = Path(f"/proc/{pid}/task/{thread}/syscall").read_text()
            if file_of_call(pid, call).is_relative_to(folder):
                calls.add((thread, call))
    return calls


def wait_until_it_hangs_on(pid: int, folder: Path) -> None:
    """Returns once a thread of the process stays in one system call on a file in `folder`."""
    def hangs() -> bool:
        before = calls_on(pid, folder)
        time.sleep(0.25)
        return bool(before & calls_on(pid, folder))

    wait_until(hangs, 30)


def start_hanging_import(machine: Machine, store: Store) -> subprocess.Popen:
    """Imports from another store whose daemon is stopped. Returns the command once the daemon of
    `store` hangs on that source."""
    source = machine.store("source").mount()
    # The command resolves this without the source's daemon, but the import cannot read it.
    held = os.open(source.namespace(), os.O_PATH)
    machine.at_exit(os.close, held)
    signal.pidfd_send_signal(source.daemon, signal.SIGSTOP)
    command = machine.start(LOGSTORFS, "objects", "import", store.folder,
                            f"/proc/{os.getpid()}/fd/{held}", "new", stderr=subprocess.DEVNULL)
    wait_until_it_hangs_on(store.pid, source.folder)
    return command
