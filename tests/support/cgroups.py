"""A memory limit for some processes, under either version of cgroups."""

import contextlib
import os
import signal
from pathlib import Path

from support.machine import run, wait_until


def own_cgroup():
    """The folder of this process's memory cgroup, and whether it is of version 1."""
    paths = {controller: path
             for line in Path("/proc/self/cgroup").read_text().splitlines()
             for _, controllers, path in [line.split(":", 2)]
             for controller in controllers.split(",")}
    is_v1 = "memory" in paths
    kind = ["--types", "cgroup", "--options", "memory"] if is_v1 else ["--types", "cgroup2"]
    top, root = run("findmnt", "--first-only", "--noheadings", "--output", "TARGET,FSROOT",
                    *kind).stdout.split()
    return Path(top, Path(paths["memory" if is_v1 else ""]).relative_to(root)), is_v1


class MemoryLimit:
    def __init__(self, machine, limit):
        self.limit = limit
        parent, self.is_v1 = own_cgroup()
        # In version 2, a cgroup with processes cannot pass a controller on.
        while not self.is_v1 and "memory" not in (parent / "cgroup.subtree_control").read_text():
            parent = parent.parent
        self.folder = parent / machine.root.name
        self.folder.mkdir()
        machine.at_exit(self.remove)
        memory, swap = (("memory.limit_in_bytes", "memory.memsw.limit_in_bytes") if self.is_v1
                        else ("memory.max", "memory.swap.max"))
        (self.folder / memory).write_text(str(limit))
        if (self.folder / swap).exists():
            (self.folder / swap).write_text(str(limit if self.is_v1 else 0))
        # Put before a command, it runs that inside.
        self.launcher = ["sh", "-ec", 'echo $$ > "$0"; exec "$@"', self.folder / "cgroup.procs"]

    def members(self):
        return [int(pid) for pid in (self.folder / "cgroup.procs").read_text().split()]

    def counter(self, file, name):
        lines = (self.folder / file).read_text().splitlines()
        return int(dict(line.split() for line in lines)[name])

    def was_reached(self):
        if self.is_v1:
            # Its failcnt stays at zero when the limit that includes swap is met first.
            return int((self.folder / "memory.max_usage_in_bytes").read_text()) > 0.95 * self.limit
        return self.counter("memory.events", "max") > 0

    def kills(self):
        return self.counter("memory.oom_control" if self.is_v1 else "memory.events", "oom_kill")

    def remove(self):
        for pid in self.members():
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        wait_until(lambda: not self.members(), 30)
        self.folder.rmdir()
