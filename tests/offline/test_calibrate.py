"""Calibration from a wrong configuration, against a simulated vehicle whose truth is known."""

import dataclasses
import math
import tomllib

import numpy as np
import pytest
from helpers import legs, scene, sidestep_json

from sidestep.core.errors import InputError
from sidestep.core.messages import Beams
from sidestep.core.robot import Pose, Twist
from sidestep.daemon.config import Config
from sidestep.daemon.recording.mcap_format import Entry, RecordingWriter
from sidestep.drivers.vehicles.settings import MotorSettings
from sidestep.offline.calibration import kinematics
from sidestep.offline.calibration.calibrate import calibrate
from sidestep.offline.calibration.estimates import Estimate, Findings
from sidestep.offline.calibration.ground import rough_mount
from sidestep.offline.calibration.motor_log import MotorLog
from sidestep.offline.calibration.response import find_response
from sidestep.offline.calibration.text import config_lines
from sidestep.perception.settings import Mount
from sidestep.sim.devices.lidar import Lidar, lidar_packets
from sidestep.sim.devices.motor import MotorController
from sidestep.sim.scanning import sweep
from sidestep.sim.world.plant import Plant
from sidestep.sim.world.scene import PlantTruth
from sidestep.sim.world.world import World

MOUNT = Mount(position=(-0.62, 0.27, 1.31), roll_pitch_yaw_deg=(3.0, -6.0, 115.0))
WIRING = MotorSettings(wheel_radius=0.31, track=1.55, left_channel=2, left_sign=-1)
PLANT = PlantTruth(delay=0.16, lag=0.3, yaw_gain=0.85)
SLALOM = [(2.5, 1.4, 0.0), (2.5, 0.6, 0.8), (1.5, 1.3, 0.0), (3.0, 0.5, -0.8), (2.0, 1.4, 0.0), (1.0, 0.0, 0.0)]
"""Seconds, speed and yaw rate."""


def drive(pieces, mount=MOUNT):
    """Each tenth of a second: the scan, and the recording's other entries."""
    world = World(scene(legs((12, 0)), corridor=6.0))
    lidar, plant = Lidar(world, mount, np.random.default_rng(0), 32), Plant(PLANT, Pose(0, 0, 0))
    motors = MotorController(WIRING, ECHOF=[1])
    for command in (Twist(*twist) for seconds, *twist in pieces for _ in range(round(10 * seconds))):
        poses, entries = [plant.pose], []
        for _ in range(3):
            plant.send(command)
            entries.append(Entry("/command", plant.time, command))
            plant.run_until(plant.time + 1 / 30)
            (x, y, yaw), before = plant.pose, poses[-1]
            motors.roll((x - before.x) * math.cos(yaw) + (y - before.y) * math.sin(yaw), yaw - before.yaw)
            reply = motors.receive(b"?C\r", plant.time)
            entries += [Entry("/motor/traffic", plant.time, data) for data in (reply[:4], b"!S 1 0\r", reply[4:])]
            poses.append(plant.pose)
        yield lidar, sweep(lidar, world.solids(plant.pose, None), 1, poses, plant.time), entries


@pytest.fixture(scope="module")
def printed(tmp_path_factory):
    """By the command, from a raw recording that has no IMU and was made with the default configuration."""
    path = tmp_path_factory.mktemp("calibration") / "drive.mcap"
    config = Config().model_dump(mode="json") | {"recording": {"raw": True}}
    with path.open("wb") as file:
        for frame, (lidar, scan, entries) in enumerate(drive(SLALOM)):
            if frame == 0:
                writer = RecordingWriter(file, {"kind": "repeat", "sensor": lidar.sensor.metadata, "config": config})
            start = scan.received - 0.1
            packets = enumerate(lidar_packets(scan.ranges, frame, 0, start), 1)
            for entry in [Entry("/lidar/packets", start + i / 640, packet) for i, packet in packets] + entries:
                writer.write(entry)
        writer.finish()
    printed = sidestep_json("calibrate", path)
    assert list(path.parent.iterdir()) == [path]
    return printed


@pytest.mark.parametrize(
    ("name", "truth", "within"),
    [
        *((f"mount.{axis}", value, 0.03) for axis, value in zip("xyz", MOUNT.position, strict=True)),
        *(
            (f"mount.{axis}", value, 0.5)
            for axis, value in zip(("roll", "pitch", "yaw"), MOUNT.roll_pitch_yaw_deg, strict=True)
        ),
        ("motor.wheel_radius", 0.31, 0.003),
        ("motor.track", 1.55, 0.03),
        ("motor.left_channel", 2, 0),
        ("motor.left_sign", -1, 0),
        ("motor.right_sign", 1, 0),
        ("robot.delay", 0.16, 0.03),
        ("robot.lag", 0.3, 0.03),
    ],
)
def test_each_setting_is_found_within_its_own_uncertainty(printed, name, truth, within):
    found = printed["estimates"][name]
    assert abs(found["value"] - truth) <= min(within, found["uncertainty"])


def test_what_is_printed_is_a_configuration_and_points_out_the_wiring(printed):
    config = Config(**tomllib.loads(printed["toml"]))
    assert config.mount.position == pytest.approx(MOUNT.position, abs=0.03) and config.motor.left_channel == 2
    assert printed["toml"].count("WRONG") == 2 and not printed["not_shown"]


def test_a_straight_drive_with_no_motor_log_shows_only_part_of_an_upside_down_mount():
    upright = Mount(position=(0.0, 0.0, 1.4), roll_pitch_yaw_deg=(0.0, 4.0, -30.0))
    scans, flip = [scan for _, scan, _ in drive([(6.0, 2.0, 0.0)], upright)], np.array([1, -1, -1])
    beams = Beams(scans[0].beams.directions * flip, scans[0].beams.origins * flip)
    hanging = [dataclasses.replace(scan, beams=beams, gyro=scan.gyro * flip, accel=scan.accel * flip) for scan in scans]
    findings = calibrate(hanging, MotorLog(), Config())
    found = {name: estimate.value for name, estimate in findings.estimates.items()}
    found["mount.roll"] %= 360
    assert found == pytest.approx({"mount.z": 1.4, "mount.roll": 180, "mount.pitch": 4, "mount.yaw": -30}, abs=0.5)
    assert "turning" in findings.not_shown["mount.x"] and "no encoder counts" in findings.not_shown["motor.track"]
    assert "no commands" in findings.not_shown["robot.lag"]


@pytest.mark.parametrize("seconds", [0.1, 0.5])
def test_standing_still_shows_nothing(seconds):
    findings = calibrate((scan for _, scan, _ in drive([(seconds, 0.0, 0.0)])), MotorLog(), Config())
    assert not findings.estimates and len(findings.not_shown) == 13


def test_a_scan_with_no_ground_is_refused():
    wall = np.random.default_rng(0).uniform(-5, 5, (2000, 3)) * (0, 1, 1) + (4, 0, 0)
    with pytest.raises(InputError, match="no ground"):
        rough_mount(wall, None)


def test_with_no_encoders_the_response_is_found_from_the_body():
    plant, commands, steps = Plant(PLANT, Pose(0, 0, 0)), [], []
    for tick in range(100):
        plant.send(Twist(float(tick // 20 % 2), 0.0))
        commands.append((plant.time, *plant.command))
        start, x = plant.time, plant.pose.x
        plant.run_until(start + 0.1)
        steps.append((start, plant.time, plant.pose.x - x, 0.0))
    findings = Findings()
    find_response(np.array(steps), np.array(commands), findings)
    assert [found.value for found in findings.estimates.values()] == pytest.approx([0.16, 0.3], abs=0.01)


def wheels_found(turns, counts_of):
    times = 0.5 * np.arange(len(turns) + 1)
    steps = np.column_stack([times[:-1], times[1:], np.full(len(turns), 0.5), np.zeros(len(turns)), turns])
    fine = np.arange(-0.1, times[-1] + 0.2, 0.05)
    left, right = (np.interp(fine, times, np.r_[0, np.cumsum(0.5 + side * 0.9 * turns)]) * 5e4 for side in (-1, 1))
    findings = Findings()
    kinematics.find_wheels(steps, np.column_stack([fine, *counts_of(left, right)]), MotorSettings(), findings)
    return findings


@pytest.mark.parametrize("left_channel", [1, 2])
@pytest.mark.parametrize("signs", [(1, 1), (1, -1), (-1, 1), (-1, -1)])
def test_every_wiring_is_told_apart(left_channel, signs):
    def counts(left, right):
        return (signs[0] * left, signs[1] * right)[:: 1 if left_channel == 1 else -1]

    found = wheels_found(0.3 * np.sin(np.arange(30) / 3), counts).estimates
    assert [found[name].value for name in kinematics.WHEELS[:3]] == [*signs, left_channel]


def test_a_dead_encoder_or_a_steady_circle_gives_no_figures():
    dead = wheels_found(0.3 * np.sin(np.arange(30) / 3), lambda left, right: (left, 0 * right))
    assert not dead.estimates and "check the encoders" in dead.not_shown["motor.wheel_radius"]
    assert not wheels_found(np.full(30, 0.2), lambda *sides: sides).estimates


def test_a_part_that_was_not_shown_keeps_its_configured_value():
    findings = Findings({"mount.z": Estimate(1.2344, 0.02)})
    findings.offer("mount.x", Estimate(3.0, 0.4), 0.15, "turn more")
    text = config_lines(findings, Config())
    assert tomllib.loads(text) == {"mount": {"position": [0.5, 0.0, 1.234]}}
    assert "x as configured, y as configured, ± 0.020" in text and "mount.x: too uncertain; turn more" in text
