"""Runs each GoogleTest case in a process of its own, so that each has a time-out.

A race takes two threads, so ThreadSanitizer need not run a case that starts none. A run without a
sanitizer finds those cases with strace, and leaves a note for each in the build directory. A case
is skipped only if it has a note from the present program, so a new or changed one is never missed.
"""

import functools
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

import pytest

from support.machine import BUILD, SOURCE

PROGRAMS = os.environ.get("LOGSTORFS_TEST_PROGRAMS", "engine-tests frontend-tests").split()
SKIP_THREADLESS_OF = os.environ.get("LOGSTORFS_SKIP_THREADLESS_OF")
# Other seeds could take other paths. The sanitizers' seeds are the first of the usual ones.
HAS_USUAL_SEEDS = not {"LOGSTORFS_SEED", "LOGSTORFS_SEEDS"} & set(os.environ)


def threadless_note(build: Path, program: str, case: str) -> Path:
    return build / "threadless" / program / quote(case, safe="")


def is_threadless(build: Path, program: str, case: str) -> bool:
    note = threadless_note(build, program, case)
    return note.exists() and note.read_text() == version_of(build / "tests" / program)


def version_of(program: Path) -> str:
    return str(program.stat().st_mtime_ns)


def cases() -> Iterator[tuple[str, str]]:
    for program in PROGRAMS:
        listing = subprocess.check_output([BUILD / "tests" / program, "--gtest_list_tests"],
                                          text=True, timeout=60)
        for line in listing.splitlines():
            if not line.startswith(" "):
                suite = line.split()[0]
                continue
            case = suite + line.split()[0]
            if not (SKIP_THREADLESS_OF and is_threadless(Path(SKIP_THREADLESS_OF), program, case)):
                yield program, case


def run_case(program: str, case: str, *launcher: str) -> int:
    return subprocess.run([*launcher, BUILD / "tests" / program, f"--gtest_filter={case}"],
                          cwd=SOURCE, timeout=800).returncode


def until_first_thread(log: str) -> list[str]:
    """Runs a command, and kills it if it starts a thread or a process, or if strace is killed."""
    return ["strace", "--follow-forks", "--seccomp-bpf", "--trace=execve,clone,clone3",
            "--inject=clone,clone3:error=EPERM:signal=KILL", f"--output={log}",
            "setpriv", "--pdeathsig=KILL"]


@functools.cache
def can_trace() -> bool:
    return bool(shutil.which("strace")) and subprocess.run(
        [*until_first_thread(os.devnull), "true"], capture_output=True, timeout=60).returncode == 0


def run_and_note_if_threadless(program: str, case: str) -> int:
    note, version = threadless_note(BUILD, program, case), version_of(BUILD / "tests" / program)
    note.unlink(missing_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        log = Path(scratch, "calls")
        code = run_case(program, case, "env", f"TMPDIR={scratch}", *until_first_thread(str(log)))
        calls = log.read_text()
    if re.search(r"\bclone3?\(", calls):
        return run_case(program, case)  # Untraced, since strace would slow and reorder its threads.
    if code == 0 and "execve(" in calls:
        note.parent.mkdir(parents=True, exist_ok=True)
        note.write_text(version)
    return code


@pytest.mark.timeout(900)
@pytest.mark.parametrize("program, case", cases())
def test_unit(program, case):
    if program == "engine-tests" and HAS_USUAL_SEEDS and can_trace():
        assert run_and_note_if_threadless(program, case) == 0
    else:
        assert run_case(program, case) == 0
