"""The layer rules, the shipped files and the cost of starting up."""

import ast
import graphlib
import re
import shutil
import subprocess
import sys
import tomllib
from collections import Counter, defaultdict

import pytest
from helpers import ROOT, need

from sidestep.cli.operate import patrol
from sidestep.daemon.config import Config, config_text, load_config
from sidestep.safety.faults import Fault

STAGES = {"drivers", "routes", "perception", "planning", "control"}
MAY_USE = {"core": set()} | {stage: {"core"} for stage in STAGES} | {"perception": {"core", "routes"}}
ABOVE_THE_STAGES = ["safety", "autonomy", "client", "daemon", "offline", "sim", "cli"]
MAY_USE |= {layer: {"core", *STAGES, *ABOVE_THE_STAGES[:i]} for i, layer in enumerate(ABOVE_THE_STAGES)}
MAY_USE["safety"].remove("drivers")
MAY_USE["client"] = {"core"}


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


SOURCES = [path for layer in MAY_USE for path in (ROOT / layer).rglob("*.py")]


def files_imported(path):
    """Wherever the import stands: inside a function, or for types alone."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            module = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for name in node.names:
                candidates = module / f"{name.name}.py", module / name.name / "__init__.py", module / "__init__.py"
                yield next((file for file in candidates if file.is_file()), module.with_suffix(".py"))


def test_no_import_goes_round_in_a_cycle():
    graph = {path: set(files_imported(path)) for path in SOURCES}
    assert ROOT / "autonomy/robot.py" in graph[ROOT / "daemon/service.py"]
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(SOURCES)


def test_no_import_goes_round_between_the_folders_of_a_layer():
    def part(path):
        return path.relative_to(ROOT).parts[:2]

    graph = defaultdict(set)
    for path in SOURCES:
        graph[part(path)] |= {part(file) for file in files_imported(path)} - {part(path)}
    assert ("perception", "ground") in graph["perception", "obstacles"]
    graphlib.TopologicalSorter(graph).prepare()


def test_one_name_has_one_meaning():
    names = Counter(name for path in SOURCES for name in re.findall(r"^class ([A-Z]\w+)", path.read_text(), re.M))
    assert [name for name, count in names.items() if count > 1] == []


def test_every_folder_is_described_and_goes_into_the_wheel():
    folders = {path.parent.relative_to(ROOT) for path in SOURCES}
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert set(listed) == {".".join(("sidestep", *folder.parts)) for folder in folders}
    assert all(ast.get_docstring(ast.parse((ROOT / folder / "__init__.py").read_text())) for folder in folders)


def test_the_safety_rules_use_no_clock_device_or_task():
    for path in (ROOT / "safety").glob("*.py"):
        assert not re.search(r"^(import|from) (asyncio|time|os|socket|threading|\.+drivers)\b", path.read_text(), re.M)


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


@pytest.mark.parametrize("page", ["docs/architecture.md", "docs/safety.md", "CONTRIBUTING.md"])
def test_the_files_that_a_page_names_exist(page):
    named = re.findall(r"`(\w+/[\w/]+\.py)`", (ROOT / page).read_text())
    assert named and [name for name in named if not (ROOT / name).exists()] == []


def test_the_unit_is_valid_and_sandboxed():
    need(shutil.which("systemd-analyze"), "systemd-analyze is not installed")
    unit = ROOT / "deploy/sidestep.service"
    verified = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert verified.returncode == 0 and "sidestep" not in verified.stderr
    rated = subprocess.run(["systemd-analyze", "security", "--offline=true", unit], capture_output=True, text=True)
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", rated.stdout)[1]) <= 3.0


def test_the_schedule_is_valid_and_gives_a_command_that_there_is():
    need(shutil.which("systemd-analyze"), "systemd-analyze is not installed")
    units = [ROOT / "deploy" / name for name in ("sidestep-patrol.timer", "sidestep-patrol.service")]
    verified = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
    assert verified.returncode == 0 and "sidestep" not in verified.stderr
    arguments = re.search(r"^ExecStart=.* sidestep patrol (.*)", units[1].read_text(), re.M)[1].split()
    assert patrol.make_context("patrol", arguments).params["places"]
