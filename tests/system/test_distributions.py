"""Releases of distributions, libraries and compilers other than the usual ones."""

import os
import shutil

import pytest

from support.machine import SOURCE, run

NEWER_LIBRARIES = ["fmt>=12", "spdlog>=1.17", "cli11>=2.5", "libfuse3>=3.18"]
# The tests that depend most on libfuse, on the command line and on formatting.
TESTS_OF_THE_BUILD = ["test_commands.py", "test_objects.py", "test_tree.py", "test_metrics.py"]


@pytest.mark.root
@pytest.mark.parametrize("name, version, is_supported", [
    ("ubuntu", "22.04", False), ("ubuntu", "24.04", True), ("debian", "11", False),
    ("debian", "13", True), ("debian", "", True), ("linuxmint", "22", True)])
def test_install_packages_names_the_supported_releases_on_an_older_one(
        machine, name, version, is_supported):
    release = machine.root / "os-release"
    release.write_text(f'PRETTY_NAME="Some release"\nID={name}\nVERSION_ID="{version}"\n')
    stubs = machine.folder("bin")
    for program, body in [("dpkg-query", "exit 1"), ("apt-get", f"touch {machine.root}/asked")]:
        (stubs / program).write_text(f"#!/bin/sh\n{body}\n")
        (stubs / program).chmod(0o755)
    result = run("unshare", "--mount", "bash", "-ec",
                 f"mount --bind {release} /etc/os-release; {SOURCE}/cli/install-packages build",
                 env={**os.environ, "PATH": f"{stubs}:{os.environ['PATH']}"},
                 code=0 if is_supported else 1)
    assert (machine.root / "asked").exists() == is_supported
    assert ("Debian 12 or later, and Ubuntu 24.04 or later" in result.stderr) != is_supported


@pytest.mark.slow
@pytest.mark.fuse
@pytest.mark.root
@pytest.mark.timeout(3600)
def test_clang_builds_it_against_the_newest_libraries_and_it_works(machine):
    if not shutil.which("micromamba"):
        pytest.skip("needs micromamba, to install libraries from conda-forge")
    prefix, build = machine.root / "libraries", machine.root / "build"
    run(SOURCE / "cli/install-packages", "lint")  # It has clang.
    run("micromamba", "create", "--yes", "--prefix", prefix, "--override-channels",
        "--channel", "conda-forge", *NEWER_LIBRARIES, timeout=900)
    # Those libraries need the newer C++ runtime that came with them.
    run("meson", "setup", build, SOURCE, "-Dwerror=true", "-Dceph=enabled",
        f"-Dpkg_config_path={prefix}/lib/pkgconfig,{prefix}/share/pkgconfig",
        f"-Dcpp_link_args=-Wl,-rpath,{prefix}/lib {prefix}/lib/libstdc++.so.6",
        env={**os.environ, "CXX": "clang++-22"})
    run("ninja", "-C", build, timeout=2400)
    loaded = run("ldd", build / "cli/logstorfs").stdout
    for library in ("fmt", "spdlog", "fuse3"):
        assert f"{prefix}/lib/lib{library}.so" in loaded

    environment = {key: value for key, value in os.environ.items() if not key.startswith("PYTEST")}
    run("/usr/bin/python3", "-B", "-m", "pytest", "-c", SOURCE / "tests/pytest.ini",
        *(SOURCE / "tests/system" / name for name in TESTS_OF_THE_BUILD),
        env={**environment, "LOGSTORFS_BUILD": str(build)}, timeout=1200)
