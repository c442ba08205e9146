"""Runs each GoogleTest case in a process of its own, so that each has a time-out.

A race takes two threads, so ThreadSanitizer need not run a case that starts none. A run without a
sanitizer finds those cases: the dynamic linker logs each function when it is first called, and a
case whose log lacks pthread_create gets a note in the build directory. A case is skipped only if it
has such a note from the present program, so a new or changed case is never missed.
"""

import os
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


def run_case(program: str, case: str, **environment: str) -> None:
    result = subprocess.run([BUILD / "tests" / program, f"--gtest_filter={case}"], cwd=SOURCE,
                            env={**os.environ, **environment}, timeout=800)
    assert result.returncode == 0


def run_and_note_threads(program: str, case: str) -> None:
    note, version = threadless_note(BUILD, program, case), version_of(BUILD / "tests" / program)
    note.unlink(missing_ok=True)
    with tempfile.TemporaryDirectory() as logs:
        run_case(program, case, LD_DEBUG="bindings", LD_DEBUG_OUTPUT=f"{logs}/process")
        called = b"".join(log.read_bytes() for log in Path(logs).iterdir())
    # Without malloc, the log is not what this takes it for.
    if b"malloc" in called and b"pthread_create" not in called and b"thrd_create" not in called:
        note.parent.mkdir(parents=True, exist_ok=True)
        note.write_text(version)


@pytest.mark.timeout(900)
@pytest.mark.parametrize("program, case", cases())
def test_unit(program, case):
    if program == "engine-tests" and HAS_USUAL_SEEDS:
        run_and_note_threads(program, case)
    else:
        run_case(program, case)
