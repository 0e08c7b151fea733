"""Why an Ouster gives no scans or poor ones, in words that lead to the remedy."""

import numpy as np

from ...core.arrays import Flags
from ...core.messages import Scan
from ...core.text import printable
from .ouster_sdk import sdk

NO_DESTINATION = (
    "the metadata describes no lidar packets, as when the sensor has no udp_dest: "
    "set that to this machine, and if lidar.metadata is a file, save it again"
)
SECTORS = 24
ON_THE_WINDOW_MM = 300
LEAST_RETURNS = 0.02
"""In the open, the beams below the horizon still return: a third of them or more."""
LEAST_BLOCKED = 2
"""Sectors. A mast or an aerial hides less."""


def sends_no_scans(info: sdk.SensorInfo) -> bool:
    return bool(info.format.udp_profile_lidar == sdk.UDPProfileLidar.OFF)


def why_silent(info: sdk.SensorInfo, address: str, port: int) -> str:
    """What in the metadata keeps packets from reaching a listener at this address; or nothing."""
    config = info.config
    if config.operating_mode == sdk.OperatingMode.STANDBY or info.status == "STANDBY":
        return "the sensor is in standby: set its operating_mode to NORMAL"
    if info.status not in ("", "RUNNING"):
        return f"the sensor's status is {printable(info.status)[:40]}"
    if sends_no_scans(info):
        return NO_DESTINATION
    if config.udp_dest and address not in (config.udp_dest, "0.0.0.0"):
        return f"the metadata's udp_dest is {printable(config.udp_dest)[:60]}, but lidar.bind is {address}"
    if config.udp_dest and config.udp_port_lidar not in (None, port):
        return f"the metadata's udp_port_lidar is {config.udp_port_lidar}, but lidar.port is {port}"
    return ""


def thermal_alert(form: sdk.PacketFormat, data: bytes) -> str:
    """What a lidar packet's header says of the sensor's temperature; or nothing."""
    packet = np.frombuffer(data, np.uint8)
    if sdk.ThermalShutdownStatus(form.thermal_shutdown(packet)) != sdk.ThermalShutdownStatus.NORMAL:
        return "the sensor is overheating and has warned of a thermal shutdown: shade it and check its heat sink"
    if sdk.ShotLimitingStatus(form.shot_limiting(packet)) != sdk.ShotLimitingStatus.NORMAL:
        return "the sensor is hot and has warned of shot limiting, which shortens its range"
    return ""


def blocked_window(scan: Scan, arrived: Flags) -> str:
    """Where the window lets nothing through; or nothing. Only the columns that arrived are judged."""
    returns = np.count_nonzero(scan.ranges > ON_THE_WINDOW_MM, axis=0) / len(scan.ranges)
    x, y = scan.beams.directions[len(scan.ranges) // 2, :, :2].T
    sector = (np.arctan2(y, x) / (2 * np.pi) * SECTORS // 1 % SECTORS).astype(int)[arrived]
    columns = np.bincount(sector, minlength=SECTORS)
    dark = np.bincount(sector, returns[arrived], SECTORS) < LEAST_RETURNS * columns
    if not np.logical_and.reduce([np.roll(dark, shift) for shift in range(LEAST_BLOCKED)]).any():
        return ""
    width = 360 // SECTORS * np.count_nonzero(dark)
    middle = np.angle(np.exp(2j * np.pi * (np.flatnonzero(dark) + 0.5) / SECTORS).sum(), deg=True)
    side = f", around its bearing {round(float(middle))}°" if width <= 180 else ""
    return f"the sensor's window seems blocked: nothing returns over {width}°{side}"
