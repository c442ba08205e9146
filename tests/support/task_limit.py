"""A limit on the threads and processes of some programs, under either version of cgroups."""

import time
from pathlib import Path

import pytest

from support.machine import Machine, run, wait_until


class TaskLimit:
    def __init__(self, machine: Machine):
        for kind in (["--types", "cgroup", "--options", "pids"], ["--types", "cgroup2"]):
            found = run("findmnt", "--first-only", "-no", "TARGET", *kind, code=None).stdout.strip()
            if found:
                break
        else:
            pytest.skip("it needs cgroups")
        self.folder = Path(found, machine.root.name)
        self.folder.mkdir()
        machine.at_exit(self.remove)
        if not (self.folder / "pids.max").exists():
            pytest.skip("it needs the pids controller")
        # Put before a command, it runs that inside.
        self.launcher = ["sh", "-ec", 'echo $$ > "$0"; exec "$@"', self.folder / "cgroup.procs"]

    def count(self) -> int:
        return int((self.folder / "pids.current").read_text())

    def allow_no_more(self) -> None:
        """Waits for threads that are ending, and makes the number that is left the limit."""
        before = None
        while before != (now := self.count()):
            before = now
            time.sleep(0.3)
        (self.folder / "pids.max").write_text(str(now))

    def remove(self) -> None:
        wait_until(lambda: not (self.folder / "cgroup.procs").read_text(), 30)
        self.folder.rmdir()
