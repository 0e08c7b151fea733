"""Drivers from other packages, and the shipped examples."""

import os
import subprocess
import sys
import tomllib

import pytest
from helpers import ROOT

from sidestep.core.errors import InputError
from sidestep.daemon.config import Config, config_text, load_config
from sidestep.drivers.vehicle import VehicleReport
from sidestep.drivers.vehicles.registry import open_vehicle
from sidestep.drivers.vehicles.settings import J8Settings, MotorSettings

ROVER = ROOT / "examples/rover_driver"


def declare(folder, package, **drivers):
    """What pip leaves behind for a package with these entry points."""
    info = folder / f"{package}-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Name: {package}\nVersion: 1\n")
    lines = [f"{name} = {target}" for name, target in drivers.items()]
    (info / "entry_points.txt").write_text("\n".join(["[sidestep.vehicles]", *lines]))


@pytest.fixture
def installed(tmp_path, monkeypatch):
    project = tomllib.loads((ROVER / "pyproject.toml").read_text())["project"]
    declare(tmp_path, "rover", **project["entry-points"]["sidestep.vehicles"])
    declare(tmp_path, "one", broken="absent_module:Driver", hollow="builtins:slice", twice="builtins:dict")
    declare(tmp_path, "another", twice="builtins:list")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.syspath_prepend(ROVER)


def test_a_driver_is_found_by_its_entry_point_and_given_its_options(installed, tmp_path):
    (tmp_path / "c.toml").write_text('[motor]\ndriver = "rover"\noptions = { port = 4321 }')
    config = load_config(tmp_path / "c.toml")
    assert open_vehicle(config.motor, config.j8).report().link == "no reply on port 4321"
    assert Config(**tomllib.loads(config_text(config))) == config


@pytest.mark.parametrize(
    ("driver", "cause"),
    [
        ("roboteq", "motor.port"),
        ("j8-lcm", "j8.command_address"),
        ("socket", "motor.socket"),
        ("rover", "motor.options"),
        ("rovr", "installed are roboteq, j8-lcm, socket, .*rover"),
        ("broken", "cannot start: ModuleNotFoundError"),
        ("hollow", "lacks run, command, report"),
        ("twice", "several packages"),
    ],
)
def test_a_driver_that_cannot_start_says_why(installed, driver, cause):
    with pytest.raises(InputError, match=cause):
        open_vehicle(MotorSettings(driver=driver), J8Settings())


def test_the_example_package_passes_the_contract_tests_with_plain_pytest():
    command = [sys.executable, "-B", "-m", "pytest", "-q", "-p", "no:cacheprovider", "-c", "pyproject.toml"]
    bare = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PYTEST_ADDOPTS": ""}
    done = subprocess.run(command, cwd=ROVER, env=bare, capture_output=True, text=True)
    assert done.returncode == 0 and "7 passed" in done.stdout, done.stdout


def test_a_report_in_the_first_releases_order_means_the_same():
    report = VehicleReport(None, None, None, None, "the remote", (1.0, 0.0), 48.0, False)
    assert (report.problems, report.fresh_velocity, report.ready) == (["the remote"], (1.0, 0.0), False)


@pytest.mark.parametrize("name", ["small", "mid"])
def test_the_example_configurations_load_and_open_their_drivers(name):
    config = load_config(ROOT / f"examples/{name}-skid-steer.toml")
    assert open_vehicle(config.motor, config.j8, config.robot).report().link == "connecting"
    assert config.mount.position[2] < config.robot.height and config.lidar.bind.is_loopback
