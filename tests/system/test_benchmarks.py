"""Benchmarks at a small size: their answers and the use of the log, not their times."""

import re

import pytest

from support.machine import BUILD, SOURCE, run

BENCH = BUILD / "tests/benchmarks/sphere-bench"
ROWS = ["load", "files", "traversal-cold", "traversal-hot", "look-ups-cold", "look-ups-hot",
        "update", "small-commit"]


def rows_of(report):
    return re.findall(r"^(\S+) +(?:ms|us|MB) ", report, re.MULTILINE)


def test_three_stores_give_the_right_answers_in_every_experiment(tmp_path):
    report = run(BENCH, "--objects", 2000, "--rounds", 2, "--cache", 1, "--dir", tmp_path).stdout
    assert "All answers were right." in report
    assert re.search(r"Sphere +LMDB +SQLite", report)
    assert rows_of(report) == ROWS
    assert not list(tmp_path.iterdir())


def test_a_load_logs_under_a_thousandth_of_its_size(tmp_path):
    # Two commits take a few blocks of log whatever the size, so this cannot be much smaller.
    report = run(BENCH, "--objects", 1_000_000, "--rounds", 1, "--load-only",
                 "--dir", tmp_path).stdout
    loaded = float(re.search(r"([\d.]+) MB in all", report)[1]) * 1e6
    logged = int(re.search(r"logged (\d+) bytes", report)[1])
    assert 0 < logged < loaded / 1000
    assert rows_of(report) == ROWS[:2]


@pytest.mark.fuse
@pytest.mark.alone  # It syncs every filesystem.
def test_the_benchmark_of_namespaces_runs_to_its_end(tmp_path):
    report = run(SOURCE / "tests/bench-objects", "--shrink", 200, "--rounds", 1,
                 "--dir", tmp_path).stdout
    for words in ("Import of 500 files", "Listing 5000 entries met each once", "A file of 10 MiB"):
        assert words in report
    assert not list(tmp_path.iterdir())


@pytest.mark.fuse
def test_the_benchmark_of_fsck_runs_to_its_end(tmp_path):
    report = run(SOURCE / "tests/bench-fsck", "--snapshots", 10, "--writes", 20,
                 "--dir", tmp_path).stdout
    assert len(re.findall(r"^\S.* [\d.]+ s +\d+ MiB", report, re.MULTILINE)) == 5
    assert not list(tmp_path.iterdir())


@pytest.mark.fuse
@pytest.mark.alone  # It syncs every filesystem.
def test_the_benchmark_of_backups_runs_to_its_end(tmp_path):
    report = run(SOURCE / "tests/bench-backup", "--mebibytes", 12, "--rounds", 1,
                 "--dir", tmp_path).stdout
    assert report.count("times as fast") == 4
    assert 10 <= float(re.search(r"random blocks: ([\d.]+) MiB", report)[1]) < 11
    assert not list(tmp_path.iterdir())
