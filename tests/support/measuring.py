"""What the benchmarks share."""

import mmap
import os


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
