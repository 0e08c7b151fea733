"""How the vehicle is connected. No default reaches beyond this machine."""

import math
from ipaddress import IPv4Address
from typing import Literal

from pydantic import Field, JsonValue, field_validator

from ...core.settings import Table


class MotorSettings(Table):
    """The motor controller. Roboteq's protocol is a stand-in: the J8's own is not public."""

    driver: str = Field(
        default="roboteq", description='"roboteq", "j8-lcm" with the [j8] table, "socket", or one from another package'
    )
    socket: str = Field(default="", description="for the socket driver: the Unix socket that your bridge listens on")
    options: dict[str, JsonValue] = Field(default={}, description="for a driver from another package: its own settings")
    port: str = Field(default="", description="serial device, such as /dev/sidestep-motors")
    baud: int = Field(default=115200, gt=0, le=4_000_000, description="8N1")
    wheel_radius: float = Field(default=0.283, gt=0, description="m, effective")
    track: float = Field(
        default=1.9, gt=0, description="m, effective: wider than the real track, because the wheels skid"
    )
    gear_ratio: float = Field(default=24.0, gt=0, description="motor turns for one of the wheel; measure your own")
    counter: Literal["encoder", "hall", "none"] = Field(
        default="encoder", description='what counts the motors\' turns: "encoder", "hall" sensors or "none"'
    )
    encoder_counts: int = Field(default=4096, gt=0, description="of that counter for one motor turn; measure your own")
    left_channel: Literal[1, 2] = Field(default=1, description="the other channel drives the right side")
    left_sign: Literal[1, -1] = Field(default=1, description="-1 if positive rpm drives that side backwards")
    right_sign: Literal[1, -1] = Field(default=1, description="likewise")
    watchdog_ms: int = Field(
        default=200, ge=100, le=500, description="the controller stops by itself after this silence"
    )

    @property
    def metres_per_motor_turn(self) -> float:
        return 2 * math.pi * self.wheel_radius / self.gear_ratio


class J8Settings(Table):
    """The j8-lcm driver, which is untried on a vehicle. Read docs/vehicles.md first."""

    command_address: str = Field(default="", description="ADDRESS:PORT of the command group")
    broadcast_address: str = Field(default="", description="ADDRESS:PORT of the heartbeat group")
    interface: IPv4Address = Field(
        default=IPv4Address("127.0.0.1"), description="this machine's address on the vehicle's network"
    )
    vehicle_id: int = Field(default=0, ge=-(2**31), lt=2**31, description="as set on the vehicle; may be negative")
    station_id: int = Field(default=0, ge=-(2**31), lt=2**31, description="ours")
    force_control: bool = Field(default=False, description="take control even from another station")
    battery_offset: int = Field(
        default=-1, ge=-1, le=1000, description="only if dat_battery_msg has another layout: where its volts are"
    )

    @field_validator("command_address", "broadcast_address")
    @classmethod
    def _address(cls, text: str) -> str:
        host, _, port = text.partition(":")
        if text and not (IPv4Address(host) and port.isdecimal() and 0 < int(port) < 65536):
            raise ValueError("expected ADDRESS:PORT")
        return text
