"""`sidestep check`: everything that a run needs, each with its remedy. It never commands motion or sets a mode."""

import asyncio
import os
import shutil
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import NamedTuple

from ..core.errors import InputError
from ..core.messages import Scan
from ..drivers.lidar.ouster_link import OusterLink
from ..drivers.vehicles.registry import open_vehicle
from ..safety.faults import Fault
from .config import Config
from .operator.protocol import Unreachable, ask
from .recording.recorder import LEAST_FREE_MB

LISTEN_S = 3.0


class Finding(NamedTuple):
    name: str
    detail: str
    remedy: str | None = None
    """None if all is well."""


def check(config: Config) -> list[Finding]:
    findings = [Finding("configuration", "valid")]
    try:
        status = ask(config.daemon.socket_path, "status")
    except Unreachable:
        findings += asyncio.run(_lidar(config)) + _serial_port(config) + asyncio.run(_vehicle(config))
    else:  # it holds the devices, and knows their state
        findings.append(Finding("daemon", f"running and {status['state']}; the devices are as it reports them"))
        findings += [Finding(fault["name"], fault["detail"], fault["advice"]) for fault in status["faults"]]
        findings.append(_buffer(config, status["lidar"]["receive_buffer"]))
    return [*findings, _disk("routes", config.daemon.routes_path), _disk("recordings", config.recordings_path)]


async def _listen(device: Awaitable[None], heard: Callable[[], bool]) -> None:
    task = asyncio.ensure_future(device)
    for _ in range(int(LISTEN_S / 0.05)):
        if heard() or (await asyncio.wait([task], timeout=0.05))[0]:
            break
    task.cancel()
    await asyncio.wait([task])


async def _lidar(config: Config) -> list[Finding]:
    scans: list[Scan] = []
    try:
        link = OusterLink(config.lidar, scans.append)
    except InputError as error:
        return [Finding("sensor", str(error), "Correct the [lidar] table of the configuration.")]
    await _listen(link.run(), lambda: len(scans) >= 3)
    link.close()
    if scans and link.alert:
        sensor = Finding("sensor", link.alert, "Cool the sensor, or clean or uncover its window.")
    elif scans:
        sensor = Finding("sensor", f"scans of {scans[0].ranges.shape[0]} x {scans[0].ranges.shape[1]} are arriving")
    elif link.assembler is None:
        sensor = Finding("sensor", link.why_silent, "Check lidar.host, and the sensor's power and cable.")
    elif link.assembler.objection:
        sensor = Finding("sensor", link.assembler.objection, Fault.LIDAR_MISMATCH.advice)
    else:
        place = f"{config.lidar.bind}:{config.lidar.port}"
        sensor = Finding("sensor", f"no scan on {place}: {link.why_silent}", Fault.LIDAR_SILENT.advice)
    return [sensor, _buffer(config, link.receive_buffer)]


def _buffer(config: Config, granted: int) -> Finding:
    asked = config.lidar.receive_buffer
    return Finding(
        "receive buffer",
        f"{granted} of {asked} bytes",
        f"sysctl -w net.core.rmem_max={asked}" if granted < asked else None,
    )


def _serial_port(config: Config) -> list[Finding]:
    port = config.motor.port
    if config.motor.driver != "roboteq" or not port:
        return []
    if not os.path.exists(port):
        return [
            Finding(
                "serial port",
                f"{port} does not exist",
                "Plug the controller in, and check motor.port and the udev rule.",
            )
        ]
    if not os.access(port, os.R_OK | os.W_OK):
        return [
            Finding(
                "serial port", f"no permission to use {port}", "Add this user to the device's group, usually dialout."
            )
        ]
    return [Finding("serial port", f"{port} can be read and written")]


async def _vehicle(config: Config) -> list[Finding]:
    try:
        vehicle = open_vehicle(config.motor, config.j8, config.robot)
    except InputError as error:
        return [Finding("controller", str(error), "Correct the configuration.")]
    reports = [vehicle.report()]

    def answered() -> bool:
        reports.append(vehicle.report())
        return reports[-1].link is None

    await _listen(vehicle.run(), answered)
    report = reports[-1]
    if report.setup:
        return [Finding("controller", report.setup, "Change that in the controller, and save it there.")]
    for detail, fault in (
        (report.link, Fault.MOTOR_LINK),
        (report.fault, Fault.MOTOR_FAULT),
        (report.emergency_stop, Fault.EMERGENCY_STOP),
    ):
        if detail:
            return [Finding("controller", detail, fault.advice.replace(", then resume", ""))]
    return [Finding("controller", "answers" + (f"; battery {report.battery_v} V" if report.battery_v else ""))]


def _disk(name: str, folder: Path) -> Finding:
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.exists(path))
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        return Finding(name, f"cannot write in {existing}", "Run as the daemon's user, or choose another folder.")
    free = shutil.disk_usage(existing).free // 1_000_000
    return Finding(name, f"{free} MB free in {folder}", "Free some space." if free < 2 * LEAST_FREE_MB else None)
