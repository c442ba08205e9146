"""Sphere as a program outside the project gets it: installed, and found through pkg-config."""

import json
import os
import re
import shlex

import pytest

from support.machine import BUILD, SOURCE, run

pytestmark = pytest.mark.xdist_group("library")  # So that it is installed only once.

EXAMPLE = SOURCE / "docs/example.cpp"
MANUAL = SOURCE / "docs/library.md"
HEADERS = sorted(header.name for header in (SOURCE / "store/sphere").iterdir())
COMPILER = [*shlex.split(os.environ.get("CXX", "c++")), "-std=c++20", "-Wall", "-Wextra",
            "-Wpedantic", "-Werror"]


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    """Where the library is installed, below a scratch folder."""
    root = tmp_path_factory.mktemp("installed")
    run("meson", "install", "-C", BUILD, "--no-rebuild", "--tags", "devel", "--destdir", root)
    options = json.loads(run("meson", "introspect", BUILD, "--buildoptions").stdout)
    return root / next(each["value"] for each in options if each["name"] == "prefix").lstrip("/")


def flags(prefix, *wanted):
    (description,) = prefix.rglob("sphere.pc")
    return shlex.split(run("pkg-config", f"--define-variable=prefix={prefix}", *wanted, "sphere",
                           env={**os.environ, "PKG_CONFIG_PATH": str(description.parent)}).stdout)


@pytest.fixture(scope="module")
def example(prefix, tmp_path_factory):
    program = tmp_path_factory.mktemp("example") / "notes"
    run(*COMPILER, EXAMPLE, "-o", program, *flags(prefix, "--cflags", "--libs"))
    return program


def test_the_example_finds_its_notes_again(example, tmp_path):
    assert run(example, "first", cwd=tmp_path).stdout == "1: first\n"
    assert run(example, "second", cwd=tmp_path).stdout == "2: second\n1: first\n"


def test_the_example_reports_a_lost_log_and_overwrites_nothing(example, tmp_path):
    run(example, "first", cwd=tmp_path)
    (tmp_path / "notes.log").rename(tmp_path / "aside")
    assert "notes.segment" in run(example, "lost", cwd=tmp_path, code=1).stderr
    (tmp_path / "aside").rename(tmp_path / "notes.log")
    assert run(example, "second", cwd=tmp_path).stdout == "2: second\n1: first\n"


def test_only_the_public_headers_are_installed(prefix):
    assert sorted(header.name for header in prefix.rglob("*.h")) == HEADERS


@pytest.mark.parametrize("header", HEADERS)
def test_a_public_header_compiles_alone(prefix, header):
    run(*COMPILER, *flags(prefix, "--cflags"), "-fsyntax-only", "-xc++", "-",
        input=f"#include <sphere/{header}>\n")


def test_pkg_config_passes_on_no_flags_of_the_projects_own_build(prefix):
    (description,) = prefix.rglob("sphere.pc")
    for leak in ("-isystem", "-DBOOST", ".so"):
        assert leak not in description.read_text()


def test_the_manual_shows_the_example_exactly():
    assert f"```cpp\n{EXAMPLE.read_text()}```\n" in MANUAL.read_text()


def test_all_code_in_the_manual_compiles(prefix):
    code = "".join(re.findall(r"^```cpp\n(.*?)^```", MANUAL.read_text(), re.DOTALL | re.MULTILINE))
    run(*COMPILER, *flags(prefix, "--cflags"), "-fsyntax-only", "-xc++", "-", input=code)
