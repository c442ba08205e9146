"""Keeps tests/guards, which is too slow to run here, in step with the source."""

import pathlib
import subprocess


def test_each_edit_applies_once_and_names_tests_that_exist():
    subprocess.run([pathlib.Path(__file__).with_name("guards"), "--check"], check=True, timeout=60)
