"""The node's parameters. config/bridge.yaml says what each means."""

import math
from collections.abc import Sequence
from typing import NamedTuple

LONGEST_ODOMETRY_TIMEOUT_S = 1.0


class Parameters(NamedTuple):
    points_topic: str = "points"
    imu_topic: str = "imu"
    imu_rpy_deg: Sequence[float] = (0.0, 0.0, 0.0)
    odometry_topic: str = "odom"
    odometry_timeout: float = 0.25
    battery_topic: str = "battery_state"
    emergency_stop_topic: str = "emergency_stop"
    emergency_stop_timeout: float = 0.0
    override_topic: str = ""
    command_topic: str = "cmd_vel"
    stamped_commands: bool = False
    base_frame: str = "base_link"
    route_frame: str = "sidestep_route"
    lidar_socket: str = "/run/sidestep-bridge/lidar.sock"
    motor_socket: str = "/run/sidestep-bridge/bridge.sock"
    daemon_socket: str = "/run/sidestep/sidestep.sock"

    def checked(self) -> "Parameters":
        if len(self.imu_rpy_deg) != 3 or not math.isfinite(sum(self.imu_rpy_deg)):
            raise ValueError("imu_rpy_deg must be three angles")
        if not 0 < self.odometry_timeout <= LONGEST_ODOMETRY_TIMEOUT_S:
            raise ValueError(f"odometry_timeout must be over 0 and at most {LONGEST_ODOMETRY_TIMEOUT_S} s")
        if not self.emergency_stop_timeout >= 0:
            raise ValueError("emergency_stop_timeout must be 0 or more")
        if self.motor_socket and not (self.odometry_topic and self.command_topic):
            raise ValueError("the base needs an odometry_topic and a command_topic")
        if self.lidar_socket and not self.points_topic:
            raise ValueError("the LiDAR needs a points_topic")
        return self
