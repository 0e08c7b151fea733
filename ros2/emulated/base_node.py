"""`base_node CONFIG`: the emulated motors as a ROS base. It obeys whatever it last heard, until its timeout."""

import asyncio
import math
import sys
import threading
import time
from pathlib import Path
from typing import Any

import rclpy
from geometry_msgs import msg as geometry
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import BatteryState
from std_msgs.msg import Bool

from sidestep.core.robot import STILL, Twist
from sidestep.daemon.config import load_config
from sidestep.daemon.host.priority import Rank, claim_priority
from sidestep.drivers.vehicles.roboteq import Roboteq

TIMEOUT_S = 0.25
CYCLE_S = 0.025


class BaseNode:
    def __init__(self, config: Path) -> None:
        self.node, self._motors = rclpy.create_node("base"), Roboteq(load_config(config).motor)
        self._wanted, self._heard_at = STILL, -math.inf
        self.node.create_subscription(geometry.Twist, "cmd_vel", self._hear, 1)
        self.node.create_subscription(geometry.TwistStamped, "cmd_vel_stamped", lambda each: self._hear(each.twist), 1)
        self._odometry = self.node.create_publisher(Odometry, "odom", qos_profile_sensor_data)
        self._battery = self.node.create_publisher(BatteryState, "battery_state", 1)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._emergency_stop = self.node.create_publisher(Bool, "emergency_stop", latched)

    def _hear(self, twist: Any) -> None:
        self._wanted, self._heard_at = Twist(twist.linear.x, twist.angular.z), time.monotonic()

    async def run(self) -> None:
        link, stopped, battery_at = asyncio.create_task(self._motors.run()), None, -math.inf
        while not (await asyncio.wait([link], timeout=CYCLE_S))[0]:
            now, report = time.monotonic(), self._motors.report()
            self._motors.command(self._wanted if now - self._heard_at < TIMEOUT_S else STILL, engage=True)
            if report.velocity and report.battery_v:
                odometry = Odometry()
                odometry.header.stamp = self.node.get_clock().now().to_msg()
                odometry.twist.twist.linear.x, odometry.twist.twist.angular.z = report.velocity
                self._odometry.publish(odometry)
                if now - battery_at > 1:
                    battery_at = now
                    self._battery.publish(BatteryState(voltage=report.battery_v))
                if stopped != bool(report.emergency_stop):  # only changes are published
                    stopped = bool(report.emergency_stop)
                    self._emergency_stop.publish(Bool(data=stopped))


if __name__ == "__main__":
    claim_priority(Rank.CONTROL)
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    base = BaseNode(Path(sys.argv[1]))
    threading.Thread(target=rclpy.spin, args=(base.node,), daemon=True).start()
    asyncio.run(base.run())
