"""What an install relies on, as far as that needs neither root nor systemd. `make service-test` has the rest."""

import ctypes
import os
import stat
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT

from deploy.installer.files import install_template, install_unless_edited
from deploy.installer.versions import Versions
from sidestep.client import absence
from sidestep.client.connection import NoDaemon, Unreachable, ask
from sidestep.core import folders
from sidestep.daemon.config import load_config
from sidestep.daemon.host import account
from sidestep.daemon.operator.server import sole_daemon
from sidestep.drivers.lidar.libgl import stand_in_if_missing
from sidestep.routes.network.places import NamedPlace, note_place
from sidestep.routes.storage import Library


@pytest.fixture
def service(tmp_path, monkeypatch):
    """An installed service, whose state in systemd is the dictionary."""
    for name in "UNIT", "CONFIG", "RUNTIME", "STATE":
        monkeypatch.setattr(folders, f"SYSTEM_{name}", tmp_path / name.lower())
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    folders.SYSTEM_UNIT.touch()
    folders.SYSTEM_CONFIG.touch()
    properties = {}
    monkeypatch.setattr(absence, "_unit_properties", lambda: properties)
    return properties


def test_an_upgrade_replaces_only_what_has_not_been_edited(tmp_path):
    shipped, unit, config = tmp_path / "shipped", tmp_path / "etc/unit", tmp_path / "etc/config"

    def install(text):
        shipped.write_text(text)
        install_unless_edited(shipped, unit)
        install_template(shipped, config)
        return {path.name: path.read_text().split("\n")[0] for path in unit.parent.iterdir()}

    install("first\n")
    assert install("second\n") == {"unit": "second", "config": "first"}
    unit.write_text(unit.read_text().replace("second", "mine"))
    assert install("second\n") == {"unit": "mine", "config": "first"}
    assert install("third\n") == {"unit": "mine", "unit.new": "third", "config": "first"}


def test_a_switch_changes_what_the_command_runs_and_pruning_leaves_only_that(tmp_path):
    versions = Versions(tmp_path)
    (tmp_path / "pyvenv.cfg").touch()  # as an install by hand left it
    assert versions.current() == tmp_path
    for name in "old", "new":
        (command := versions.folder(name) / "bin/sidestep").parent.mkdir(parents=True)
        command.write_text(f"#!/bin/sh\necho {name} $1\n")
        command.chmod(0o755)
        versions.switch_to(name)
        assert subprocess.check_output([tmp_path / "bin/sidestep", "runs"], text=True) == f"{name} runs\n"
    versions.prune()
    assert [path.name for path in tmp_path.glob("versions/*")] == ["new"] and not (tmp_path / "pyvenv.cfg").exists()


def test_a_missing_python_is_named_with_its_cure():
    done = subprocess.run(["sh", ROOT / "deploy/prerequisites", "python0"], capture_output=True, text=True)
    assert done.returncode == 2 and done.stderr.endswith("apt install python3-venv\n")


def test_a_missing_library_gets_a_stand_in():
    with pytest.raises(OSError):
        ctypes.CDLL("libabsent.so.1")
    stand_in_if_missing("libabsent.so.1")
    assert not hasattr(ctypes.CDLL("libabsent.so.1"), "glClear")


@pytest.mark.parametrize(("mode", "granted"), [(0o2770, 0o060), (0o700, 0)])
def test_what_is_stored_is_shared_as_its_folder_is_whatever_the_umask(tmp_path, mode, granted):
    tmp_path.chmod(mode)
    library, umask = Library(tmp_path / "routes"), os.umask(0o077)
    try:
        library.store("lane", np.array([[x, 0.0, 0.0] for x in range(6)]))
        note_place(library, NamedPlace("gate", "lane", 2.0, None, False))
    finally:
        os.umask(umask)
    modes = {path.name: stat.S_IMODE(path.stat().st_mode) & 0o066 for path in tmp_path.rglob("*")}
    assert modes == dict.fromkeys(["routes", "lane", "index.jsonl", "places.json"], granted)


def test_everyone_finds_the_services_routes(service):
    assert load_config(folders.SYSTEM_CONFIG).daemon.routes_path == folders.SYSTEM_STATE / "routes"


def test_the_services_user_does_not_look_for_a_socket_in_roots_home(service, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "environ", {"HOME": "/root"})
    monkeypatch.setattr(account, "is_the_service", lambda: True)
    account.become_the_service(tmp_path / "absent.sock")
    assert folders.default_socket().parent == account.SYSTEM_STATE


@pytest.mark.parametrize(
    ("state", "kind", "words"),
    [
        ({"ActiveState": "inactive"}, NoDaemon, "runtime/sidestep.sock: start the service"),
        ({}, NoDaemon, "runtime/sidestep.sock: start the service"),
        ({"ActiveState": "failed"}, NoDaemon, "journalctl -u sidestep"),
        ({"ActiveState": "activating", "StatusText": "compiling"}, Unreachable, "is starting: compiling"),
    ],
)
def test_a_client_says_why_the_service_does_not_answer(service, state, kind, words):
    service.update(state)
    with pytest.raises(Unreachable, match=words) as raised:
        ask(folders.default_socket(), "status")
    assert raised.type is kind


def test_a_client_knows_a_daemon_that_is_still_starting(tmp_path):
    command = [sys.executable, "-m", "sidestep.cli.main", "status", "--socket", tmp_path / "s"]
    with sole_daemon(tmp_path / "s"):
        assert "is starting" in subprocess.run(command, capture_output=True, text=True).stderr


def test_only_the_journal_gets_a_priority_before_each_line(tmp_path):
    script = "import structlog, sidestep.daemon.host.logs as l; l.start_logging(); structlog.get_logger().warning('x')"
    with (tmp_path / "journal").open("w") as journal:
        stream = os.fstat(journal.fileno())
        environment = os.environ | {"JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino}"}
        subprocess.run([sys.executable, "-c", script], env=environment, stderr=journal)
    assert (tmp_path / "journal").read_text().startswith("<4>{")
    assert subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True).stderr.startswith(b"{")
