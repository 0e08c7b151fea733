"""The J8's LCM messages, as the University of Malaga's public driver defines them. Big-endian and unpadded."""

import struct
from typing import NamedTuple

MAGIC = 0x4C433032
FINGERPRINTS = {
    "cmd_throttle_msg": 0x593CC8644868BD2A,
    "dat_station_heartbeat_msg": 0xDDD1101AE38C43D7,
    "request_connection_msg": 0x5EAEE4EFE52E9BAF,
    "request_connection_response_msg": 0x09F636F6B3129892,
    "cmd_discrete_device_msg": 0x24B46A0FAB14825E,
    "dat_vehicle_heartbeat_msg": 0xC48EF05874C40A13,
    "dat_driveline_msg": 0xE2034B07E0E43D7A,
    "dat_battery_msg": 0x20F3ED7B440E05B6,
}
STATION_HEADER, VEHICLE_HEADER = struct.Struct(">Biiid"), struct.Struct(">Biid")
COMPONENT = 100
TAKE_CONTROL, RELEASE_CONTROL, MONITOR, STOP_MONITORING = range(4)
CONTACTORS = 1
LCM_MODE = 1
MODES = {0: "the gamepad", 5: "the radio", 7: "follow-me"}
EMERGENCY_STATE = -1
MOTOR_BYTES = 14
BATTERY_CHANNEL = b"dat_battery_msg"
MOST_VOLTS = 1000.0
BATTERY = struct.Struct(">hfbhb")
"""Voltage, current, charge, temperature and source."""
PACK_VOLTS = (10.0, 100.0)
"""The voltage's unit is not given. It is taken to be the one power of ten that puts it in this range."""


class Heartbeat(NamedTuple):
    state: int
    mode: int
    controlled: bool
    station: int


class Driveline(NamedTuple):
    speed: float
    yaw_rate: float
    """Anticlockwise, like all of ours. The vehicle's own is clockwise."""
    emergency_stop: bool


class BatteryLevel(NamedTuple):
    volts: float


class Grant(NamedTuple):
    station: int
    kind: int
    granted: bool


def datagram(channel: str, sequence: int, body: bytes) -> bytes:
    return (
        struct.pack(">II", MAGIC, sequence % 2**32)
        + channel.encode()
        + b"\0"
        + FINGERPRINTS[channel].to_bytes(8)
        + body
    )


def opened(data: bytes) -> tuple[str, bytes] | None:
    """The channel and fields of a datagram, if it is a message that we know."""
    name, _, rest = data[8:].partition(b"\0")
    channel = name.decode(errors="replace")
    known = data[:4] == MAGIC.to_bytes(4) and len(rest) >= 8 and FINGERPRINTS.get(channel) == int.from_bytes(rest[:8])
    return (channel, rest[8:]) if known else None


def from_vehicle(data: bytes, vehicle_id: int) -> Heartbeat | Driveline | BatteryLevel | Grant | None:
    channel, body = opened(data) or ("", b"")
    try:
        if VEHICLE_HEADER.unpack_from(body)[1] != vehicle_id:
            return None
        fields = body[VEHICLE_HEADER.size :]
        match channel:
            case "request_connection_response_msg":
                return Grant(*struct.unpack_from(">ib?", fields))
            case "dat_vehicle_heartbeat_msg":
                state, mode, _, controlled, station = struct.unpack_from(
                    ">bbb?i", _after_string(_after_string(fields)[1:])
                )
                return Heartbeat(state, mode, controlled, station)
            case "dat_driveline_msg":
                motors = struct.unpack_from(">H", fields)[0]
                speed, clockwise, stopped = struct.unpack_from(">ff?", fields, 2 + MOTOR_BYTES * motors)
                return Driveline(speed, -clockwise, stopped)
            case "dat_battery_msg":
                readings = (BATTERY.unpack_from(fields)[0] / 10**places for places in range(4))
                return next((BatteryLevel(each) for each in readings if PACK_VOLTS[0] <= each < PACK_VOLTS[1]), None)
    except struct.error:
        return None
    return None


def battery_at_offset(data: bytes, vehicle_id: int, offset: int) -> BatteryLevel | None:
    """For a vehicle whose battery message has another fingerprint: the user says where in it the volts are."""
    channel, _, rest = data[8:].partition(b"\0")
    body, at = rest[8:], VEHICLE_HEADER.size + offset
    if offset < 0 or data[:4] != MAGIC.to_bytes(4) or channel != BATTERY_CHANNEL or opened(data) or len(body) < at + 4:
        return None
    volts: float = struct.unpack_from(">f", body, at)[0]
    ours = VEHICLE_HEADER.unpack_from(body)[1] == vehicle_id
    return BatteryLevel(round(volts, 1)) if ours and 0 < volts < MOST_VOLTS else None


def _after_string(fields: bytes) -> bytes:
    return fields[4 + struct.unpack_from(">I", fields)[0] :]
