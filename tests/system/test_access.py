"""Who may give commands to a test's own daemon, and from where."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from support.control import abstract_name_of, prefix_of
from support.machine import AS_NOBODY, LOGSTORFS, NOBODY, run

pytestmark = [pytest.mark.fuse, pytest.mark.root]

WITHOUT_CAPABILITIES = ["setpriv", "--bounding-set=-all", "--inh-caps=-all"]

# Sends a request as release 0.1.0 does. Given a file and flags, it offers that file as its proof.
CLIENT = """
import json, os, socket, sys
name, request, *proof = sys.argv[1:]
connection = socket.socket(socket.AF_UNIX)
connection.connect("\\0" + name)
request = {**json.loads(request), **({"can_prove_access": True} if proof else {})}
connection.sendall(json.dumps(request).encode() + b"\\n")
answers = connection.makefile()
if proof:
    assert json.loads(answers.readline())["progress"] == "proof of access"
    socket.send_fds(connection, [b"{}\\n"], [os.open(proof[0], int(proof[1]))])
print(answers.readline())
"""

# Answers one request as a daemon of release 0.1.0 would. A name that is no path is abstract.
LISTENER = """
import socket, sys
listener = socket.socket(socket.AF_UNIX)
listener.bind(sys.argv[1] if sys.argv[1].startswith("/") else "\\0" + sys.argv[1])
listener.listen()
print("listening", flush=True)
while not (request := (connection := listener.accept()[0]).makefile().readline()):
    pass
connection.sendall(b'{"result": {"number": 7}}\\n')
print(request)
"""


def after(script):
    """Put before a command, this runs it in a mount namespace that the script has prepared."""
    return ["unshare", "--mount", "sh", "-ec", f'{script}; exec "$@"', "sh"]


def hidden(store):
    return after(f"mount -t tmpfs none {store.machine.root}")


def answer_to(launcher, store, *proof, **request):
    return json.loads(run(*launcher, sys.executable, "-c", CLIENT, abstract_name_of(store),
                          json.dumps(request), *proof).stdout)


def test_an_old_command_works_only_if_it_evidently_has_the_store(store):
    assert answer_to([], store, command="snapshot-create") == {"result": {"number": 1}}
    for launcher in (WITHOUT_CAPABILITIES, hidden(store), after(f"umount {store.folder}"),
                     ["unshare", "--user", "--map-root-user"]):
        for request in ({"command": "status"}, {"command": "await-exit"},
                        {"command": "snapshot-delete", "snapshots": ["1"]}):
            assert "older than the daemon" in answer_to(launcher, store, **request)["error"]
    assert len(store.list_snapshots()) == 1


def test_only_the_log_proves_access_and_only_as_far_as_it_is_open(store):
    def offer(path, flags, command):
        return answer_to(WITHOUT_CAPABILITIES, store, path, flags, command=command)

    for path, flags in ((store.log, os.O_PATH), (store.log, os.O_ACCMODE), (os.devnull, os.O_RDWR),
                        (store.config, os.O_RDWR), (store.folder, os.O_RDONLY)):
        assert "shown no access" in offer(path, flags, "snapshot-list")["error"]
    assert offer(store.log, os.O_RDONLY, "snapshot-list")["result"]["snapshots"] == []
    assert "only read access" in offer(store.log, os.O_RDONLY, "snapshot-create")["error"]
    assert offer(store.log, os.O_RDWR, "snapshot-create") == {"result": {"number": 1}}


def test_root_without_capabilities_needs_to_be_able_to_open_the_store(machine, store):
    command = [*WITHOUT_CAPABILITIES, LOGSTORFS]
    store.write(0, b"data")
    assert run(*command, "snapshot", "create", store.folder).stdout == "1\n"
    assert run(*command, "diff", store.folder, "1", "disk.img", "--json").stdout
    os.chown(store.log, NOBODY, NOBODY)
    for words in (["status"], ["snapshot", "create"], ["unmount"]):
        refusal = run(*command, *words, store.folder, code=1)
        assert f"open {store.log}" in refusal.stderr and refusal.stdout == ""
    assert len(store.list_snapshots()) == 1


@pytest.mark.parametrize("view", ["rw", "ro"])
def test_a_container_that_is_given_only_the_tree_can_do_what_that_allows(machine, store, view):
    store.snapshot()
    container = after(f"mount --bind /dev/null {store.config}; "
                      f"mount -o remount,bind,{view} {store.folder}")
    run(*container, LOGSTORFS, "send", store.folder, "1")
    run(*container, LOGSTORFS, "snapshot", "delete", store.folder, "1", code=int(view == "ro"))
    assert len(store.list_snapshots()) == int(view == "ro")


@pytest.mark.parametrize("launcher", [
    ["unshare", "--net"], ["unshare", "--net", "--pid", "--fork", "--mount-proc"],
    after("mount -t tmpfs none /run")], ids=["network", "network and PID", "own /run"])
def test_commands_work_from_other_namespaces(store, launcher):
    assert run(*launcher, LOGSTORFS, "snapshot", "create", store.config).stdout == "1\n"
    run(*launcher, LOGSTORFS, "send", store.folder, "1")


def test_a_daemon_in_another_network_namespace_takes_commands_and_leaves_no_socket(machine):
    store = machine.store().mount_in_foreground("unshare", "--net")
    device = prefix_of(store).split("/")[1]
    [file] = Path("/run/logstorfs-control").glob(f"{device}-*")
    store.snapshot()
    store.check()
    assert not file.exists()


def test_a_user_s_store_takes_commands_from_any_network_but_not_from_a_powerless_root(machine):
    output = machine.run_as_owner(f"""
        user logstorfs mount store.toml tree
        unshare --net {" ".join(AS_NOBODY)} logstorfs snapshot create tree
        unshare --net logstorfs snapshot create tree
        {" ".join(WITHOUT_CAPABILITIES)} logstorfs snapshot create tree 2>&1 || true
        user logstorfs unmount tree
    """).splitlines()
    assert output[:2] == ["1", "2"] and "permission denied" in output[2]


@pytest.mark.parametrize("group, membership", [("4242", "--groups=4242"), ('"nogroup"', None)])
def test_the_monitoring_group_gets_the_status_and_nothing_else(machine, group, membership):
    program, store = machine.program_for_nobody(), machine.store()
    with open(store.config, "a") as config:
        config.write(f"[monitoring]\ngroup = {group}\n")
    store.mount().snapshot()
    member = [*AS_NOBODY[:-1], membership or AS_NOBODY[-1], program]
    assert json.loads(run(*member, "status", store.config, "--json").stdout)["state"] == "ok"
    assert "logstorfs_snapshots" in run("unshare", "--net", *member, "status", store.folder,
                                        "--prometheus").stdout
    run(*member, "status", store.folder, "--watch", "--count=1", "--interval=0.1")
    for words in (["snapshot", "list", store.folder], ["send", store.folder, "1"],
                  ["gc", store.folder, "--dry-run"], ["unmount", store.folder]):
        assert "owner and root" in run(*member, *words, code=1).stderr
    stranger = ["setpriv", "--reuid=4243", "--regid=4243", "--clear-groups", program]
    refusal = run(*stranger, "status", store.folder, "--prometheus", code=1)
    assert "monitoring.group" in refusal.stderr and refusal.stdout == ""


def test_a_monitoring_group_that_does_not_exist_is_a_warning(machine):
    store = machine.store()
    with open(store.config, "a") as config:
        config.write('[monitoring]\ngroup = "no such group"\n')
    assert 'there is no group "no such group"' in store.mount().messages


def listen_as(launcher, store, prefix):
    listener = store.machine.start(*launcher, sys.executable, "-c", LISTENER, f"{prefix}0",
                                   stdout=subprocess.PIPE, text=True)
    assert listener.stdout.readline() == "listening\n"
    return listener


def test_a_command_reaches_an_old_daemon(store):
    prefix = prefix_of(store)
    store.stop_daemon()
    daemon = listen_as([], store, prefix)
    assert run(LOGSTORFS, "snapshot", "create", store.folder).stdout == "7\n"
    assert json.loads(daemon.communicate(timeout=30)[0])["command"] == "snapshot-create"


@pytest.mark.parametrize("lacking", ["capabilities", "the mount"])
def test_a_command_tells_an_impostor_nothing(store, lacking):
    impostor = listen_as(WITHOUT_CAPABILITIES if lacking == "capabilities" else hidden(store),
                         store, prefix_of(store))
    assert store.snapshot().name == "1"
    without_socket_file = after("mount -t tmpfs none /run")
    assert run(*without_socket_file, LOGSTORFS, "snapshot", "create", store.folder).stdout == "2\n"
    store.stop_daemon()
    assert "is gone" in run(LOGSTORFS, "snapshot", "create", store.folder, code=1).stderr
    assert impostor.poll() is None


def test_nor_does_it_trust_the_socket_file_of_a_root_without_capabilities(machine, store):
    [file] = Path("/run/logstorfs-control").glob(f"{prefix_of(store).split('/')[1]}-*")
    file.unlink()
    machine.at_exit(Path(f"{file}0").unlink, missing_ok=True)
    impostor = listen_as(WITHOUT_CAPABILITIES, store, file)
    assert store.snapshot().name == "1" and impostor.poll() is None
