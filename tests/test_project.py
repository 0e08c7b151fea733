"""The layer rules, the shipped files and the cost of starting up."""

import ast
import re
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT, need

from sidestep.daemon.config import Config, config_text, load_config
from sidestep.daemon.safety.faults import Fault

STAGES = {"drivers", "routes", "perception", "planning", "control"}
MAY_USE = {"core": set()} | {stage: {"core"} for stage in STAGES} | {"perception": {"core", "routes"}}
MAY_USE |= {"daemon": {"core"} | STAGES, "sim": {"core", "daemon"} | STAGES, "cli": {"core", "daemon", "sim"} | STAGES}


def layers_used(path):
    depth = len(path.relative_to(ROOT).parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level == depth:
            yield from [node.module.split(".")[0]] if node.module else (name.name for name in node.names)
        elif isinstance(node, ast.Import | ast.ImportFrom) and not getattr(node, "level", 0):
            names = [node.module] if isinstance(node, ast.ImportFrom) else [name.name for name in node.names]
            yield from (name for name in names if name.split(".")[0] in {"sidestep", *MAY_USE})


@pytest.mark.parametrize("layer", sorted(MAY_USE))
def test_a_layer_uses_only_those_below_it(layer):
    used = {name for path in (ROOT / layer).rglob("*.py") for name in layers_used(path)}
    assert used <= MAY_USE[layer]
    assert used or layer == "core"


@pytest.mark.parametrize(
    "arguments", [["--help"], ["status", "--socket", "absent.sock"], ["route", "--help"], ["config"]]
)
def test_quick_commands_import_nothing_heavy(arguments, tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "sidestep.cli.main", *arguments]
    imported = set(
        re.findall(r"\| +(\w+)", subprocess.run(command, capture_output=True, text=True, cwd=tmp_path).stderr)
    )
    assert "click" in imported
    assert not imported & {"numba", "cvxpy", "ouster", "matplotlib", "scipy"}


def test_the_shipped_config_is_the_defaults():
    assert (ROOT / "config.toml").read_text() == config_text(Config())
    assert load_config(ROOT / "config.toml") == Config()


def test_the_defaults_reach_only_loopback():
    config = Config()
    assert config.lidar.bind.is_loopback and config.web.bind.is_loopback and config.j8.interface.is_loopback
    assert not (config.lidar.host or config.motor.port or config.j8.command_address or config.j8.broadcast_address)


def test_every_fault_is_in_the_safety_table():
    page = (ROOT / "docs/safety.md").read_text()
    assert [fault.label for fault in Fault if f"`{fault.label}`" not in page] == []


def test_the_unit_is_valid_and_sandboxed():
    need(shutil.which("systemd-analyze"), "systemd-analyze is not installed")
    unit = ROOT / "deploy/sidestep.service"
    verified = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert verified.returncode == 0 and "sidestep" not in verified.stderr
    rated = subprocess.run(["systemd-analyze", "security", "--offline=true", unit], capture_output=True, text=True)
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", rated.stdout)[1]) <= 3.0
