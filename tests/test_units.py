"""Runs each GoogleTest case in a process of its own, so that each has a time-out."""

import subprocess

import pytest

from support.machine import BUILD


def cases():
    for program in ("engine-tests", "frontend-tests"):
        path = BUILD / "tests" / program
        # A sanitizer's build has only the first.
        if program != "engine-tests" and not path.exists():
            continue
        listing = subprocess.check_output([path, "--gtest_list_tests"], text=True, timeout=60)
        for line in listing.splitlines():
            if not line.startswith(" "):
                suite = line.split()[0]
            else:
                yield program, suite + line.split()[0]


@pytest.mark.timeout(900)
@pytest.mark.parametrize("program, case", cases())
def test_unit(program, case):
    result = subprocess.run([BUILD / "tests" / program, f"--gtest_filter={case}"], timeout=800)
    assert result.returncode == 0
