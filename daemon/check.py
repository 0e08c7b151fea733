"""`sidestep check`: everything that a run needs, each with its remedy. It never commands motion or sets a mode."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping

from ..client.connection import NoDaemon, Unreachable, ask
from ..core.errors import InputError
from ..core.messages import PointScan, Scan
from ..drivers.lidar.driver import LidarReport
from ..drivers.lidar.registry import open_lidar
from ..drivers.vehicles.registry import open_vehicle
from ..safety.faults import Fault
from .check_host import Finding, HostCheck
from .check_view import view_report
from .config import Config
from .scan_rate import ScanRate, too_slow

LISTEN_S = 3.0
WARNING = "warning"
"""The name of a finding that is worth reading, but does not fail the check."""


def check(config: Config, for_service: bool = False) -> list[Finding]:
    host = HostCheck(config, for_service)
    findings = [host.configuration()]
    try:
        status = ask(config.daemon.socket_path, "status")
    except NoDaemon:
        port = host.serial_port()
        findings += asyncio.run(_lidar(config)) + ([port] if port else [])
        if port and port.remedy:
            findings.append(Finding("controller", "not tried, for want of its port", port.remedy))
        else:
            findings += asyncio.run(_vehicle(config))
    except Unreachable as error:  # there is one, so the devices are left to it
        findings.append(Finding("daemon", str(error), "The devices were not tried. Check again once it answers."))
    else:  # it holds the devices, and knows their state
        findings.append(Finding("daemon", f"running and {status['state']}; the devices are as it reports them"))
        findings += [Finding(fault["name"], fault["detail"], fault["advice"]) for fault in status["faults"]]
        slow = too_slow(status["lidar"].get("rate_hz"))
        findings += [_warning(each, slow) for each in status["warnings"]] + _buffer(config, status["lidar"])
        findings += _view(config, [])
    return findings + host.storage()


async def _listen(device: Awaitable[None], heard: Callable[[], bool]) -> None:
    task = asyncio.ensure_future(device)
    for _ in range(int(LISTEN_S / 0.05)):
        if heard() or (await asyncio.wait([task], timeout=0.05))[0]:
            break
    task.cancel()
    await asyncio.wait([task])


async def _lidar(config: Config) -> list[Finding]:
    scans, rate = list[Scan | PointScan](), ScanRate()

    def take(scan: Scan | PointScan) -> None:
        scans.append(scan)
        rate.add(scan.stamp)

    try:
        lidar = open_lidar(config.lidar, take)
    except InputError as error:
        return [Finding("sensor", str(error), "Correct the [lidar] table of the configuration.")]
    reports = [lidar.report()]

    def heard() -> bool:
        reports.append(lidar.report())
        return rate.hertz is not None

    await _listen(lidar.run(), heard)
    lidar.close()
    report, slow = reports[-1], too_slow(rate.hertz)
    sensor = _scans(scans[-1], rate.hertz, report) if rate.hertz else _no_scans(config, len(scans), report)
    warnings = (_warning(each, slow) for each in (slow, report.warning) if each)
    return [sensor, *_view(config, scans), *warnings, *_buffer(config, report.counts)]


def _view(config: Config, scans: list[Scan | PointScan]) -> list[Finding]:
    facts, warnings = view_report(config, scans)
    return [*(Finding(*fact) for fact in facts.items()), *(Finding(WARNING, each) for each in warnings)]


def _scans(scan: Scan | PointScan, hertz: float, report: LidarReport) -> Finding:
    if report.alert:
        return Finding("sensor", report.alert, "Cool the sensor, or clean or uncover its window.")
    size = " x ".join(map(str, scan.ranges.shape)) if isinstance(scan, Scan) else f"{len(scan.points)} points"
    return Finding("sensor", f"scans of {size} are arriving at {hertz:.0f} Hz")


def _no_scans(config: Config, count: int, report: LidarReport) -> Finding:
    if report.mismatch:
        return Finding("sensor", report.mismatch, Fault.LIDAR_MISMATCH.advice)
    place = f" on {config.lidar.bind}:{config.lidar.port}" * (config.lidar.driver == "ouster")
    found = f"only {count} scans in {LISTEN_S:.0f} s" if count else "no scan"
    return Finding("sensor", f"{found}{place}: {report.silence}", Fault.LIDAR_SILENT.advice)


def _warning(detail: str, slow: str | None) -> Finding:
    if detail == slow:
        return Finding("scan rate", detail, "Change the LiDAR's mode, or find where its scans are being lost.")
    return Finding(WARNING, detail)


def _buffer(config: Config, counts: Mapping[str, int]) -> list[Finding]:
    if (granted := counts.get("receive_buffer")) is None:
        return []
    asked = config.lidar.receive_buffer
    remedy = f"sysctl -w net.core.rmem_max={asked}" if granted < asked else None
    return [Finding("receive buffer", f"{granted} of {asked} bytes", remedy)]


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
        (report.refused, Fault.MOTOR_REFUSED),
        (report.fault, Fault.MOTOR_FAULT),
        (report.emergency_stop, Fault.EMERGENCY_STOP),
    ):
        if detail:
            return [Finding("controller", detail, fault.advice.replace(", then resume", ""))]
    answers = Finding("controller", "answers" + (f"; battery {report.battery_v} V" if report.battery_v else ""))
    return [answers, Finding(WARNING, report.warning)] if report.warning else [answers]
