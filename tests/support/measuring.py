"""What the benchmarks share."""

import json
import mmap
import os
import resource
import time
from pathlib import Path
from typing import Any

from support.machine import run


def keep_memory_warm(most):
    """Returns a mapping that keeps a hypervisor from taking free memory back while it lives.

    Such memory is several times slower on first touch, and which contender gets it is luck. Only
    free runs of 2 MiB are taken, so this touches some memory and frees all but a page of each run.
    """
    run_size, size = 2 << 20, min(most, os.sysconf("SC_AVPHYS_PAGES") * mmap.PAGESIZE // 2)
    memory = mmap.mmap(-1, size - size % run_size, flags=mmap.MAP_PRIVATE | mmap.MAP_POPULATE)
    for start in range(0, len(memory), run_size):
        memory.madvise(mmap.MADV_DONTNEED, start + mmap.PAGESIZE, run_size - mmap.PAGESIZE)
    return memory


def fio(target: object, job: str) -> dict[str, Any]:
    """Runs a job with direct I/O. Returns fio's figures for the busier of reads and writes, with
    those of its flushes under "sync"."""
    output = run("fio", "--name=job", f"--filename={target}", "--direct=1", "--ioengine=libaio",
                 "--output-format=json", *job.split(), timeout=1800).stdout
    result = json.loads(output)["jobs"][0]
    busier = max(result["read"], result["write"], key=lambda side: side["io_bytes"])
    return {**busier, "sync": result["sync"]}


def evict(*files: Path) -> None:
    """Drops these files from the host's cache."""
    os.sync()
    for file in files:
        with open(file, "rb") as opened:
            os.posix_fadvise(opened.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def host_bytes_written(folder: Path) -> int:
    """By everyone, to the device under the folder, once the host's cache has been written."""
    os.sync()
    number = folder.stat().st_dev
    counters = Path(f"/sys/dev/block/{os.major(number)}:{os.minor(number)}/stat").read_text()
    return int(counters.split()[6]) * 512


def busy_seconds() -> float:
    """Of all cores. This counts work that is done in the kernel as it does a daemon's."""
    user, nice, system, _, _, irq, soft = map(int, Path("/proc/stat").read_text().split()[1:8])
    return (user + nice + system + irq + soft) / os.sysconf("SC_CLK_TCK")


def cpu_seconds(pid: int) -> float:
    """Of that process, and of this process's children that have ended."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    clock_of_process = ~pid << 3 | 2  # As clock_getcpuclockid(3) makes it.
    return time.clock_gettime(clock_of_process) + children.ru_utime + children.ru_stime


def peak_memory(pid: int) -> int:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    status = dict(line.split(":", 1) for line in lines)
    return int(status["VmHWM"].split()[0]) * 1024
