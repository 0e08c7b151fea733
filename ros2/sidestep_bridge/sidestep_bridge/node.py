"""The node: its parameters, and which topic goes to which socket."""

import contextlib
import os
import signal
import threading
from collections.abc import Callable
from typing import Any

import rclpy
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import InvalidParameterTypeException, NameValidationException
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import BatteryState, Imu, PointCloud2
from std_msgs.msg import Bool

from .base import Base, Switch
from .clouds import Clouds, seconds
from .daemon import Daemon
from .missions import Missions
from .parameters import Parameters
from .serving import Server
from .topics import Input, type_name

INSPECT_EVERY_S = 0.25
SILENCE_S = 1.0
PRIORITY = 12
"""Real time, where it is allowed. It carries the commands, so it ranks between the daemon's loop and its perception."""
LIVOX_REMEDY = ": set xfer_format to 0 in Livox's driver"
DDS_REMEDY = ": if the LiDAR's node is sending, DDS is losing its clouds, so give it config/fastdds.xml"


class Bridge:
    def __init__(self, node: Node, settings: Parameters, closing: contextlib.ExitStack) -> None:
        self._node, self._settings, self._closing = node, settings, closing
        self._inputs: list[Input] = []
        self._inspections: list[Callable[[], str | None]] = []
        """Each brings one side up to date with the graph, and returns its trouble for the log."""
        self._logged: set[str | None] = set()
        if settings.motor_socket:
            self._join_base()
        if settings.lidar_socket:
            self._join_lidar()
        if settings.daemon_socket:
            closing.callback(Missions(node, Daemon(settings.daemon_socket), settings.route_frame).close)
        node.create_timer(INSPECT_EVERY_S, self._inspect, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def _input(self, kind: type, topic: str, hear: Callable[[Any], None], **options: Any) -> Input:
        self._inputs.append(Input(self._node, kind, topic, hear, **options))
        return self._inputs[-1]

    def _inspect(self) -> None:
        for each in self._inputs:
            each.match_publishers()
        troubles = {inspect() for inspect in self._inspections}
        for trouble in filter(None, troubles - self._logged):
            self._node.get_logger().warning(trouble)
        self._logged = troubles

    def _join_lidar(self) -> None:
        settings, clouds = self._settings, Clouds(self._settings.imu_rpy_deg)
        points = self._input(PointCloud2, settings.points_topic, clouds.hear_cloud)
        imu = self._input(Imu, settings.imu_topic, clouds.hear_imu, depth=50) if settings.imu_topic else None

        def inspect() -> str | None:
            silence = points.trouble(SILENCE_S)
            remedy = LIVOX_REMEDY * ("CustomMsg" in points.absence) if points.absence else DDS_REMEDY
            clouds.silence = silence and silence + remedy
            no_imu = imu.trouble(SILENCE_S) if imu else None
            clouds.warning = no_imu and f"there is no IMU, as {no_imu}: correct imu_topic, or make it empty"
            return clouds.silence or clouds.warning

        self._inspections.append(inspect)
        self._closing.callback(Server(settings.lidar_socket, clouds.converse).close)

    def _join_base(self) -> None:
        node, settings = self._node, self._settings
        kind = TwistStamped if settings.stamped_commands else Twist
        commands = node.create_publisher(kind, settings.command_topic, 1)
        base = Base(lambda *velocity: commands.publish(self._command(*velocity)), settings.odometry_timeout)
        base.refusal = "the bridge is starting"

        def hear_odometry(odometry: Any) -> None:
            twist = odometry.twist.twist
            base.hear_odometry(seconds(odometry.header.stamp), twist.linear.x, twist.angular.z)

        def inspect_commands() -> str | None:
            base.refusal = _why_unheard(node, node.resolve_topic_name(settings.command_topic), kind)
            return base.refusal

        odometry = self._input(Odometry, settings.odometry_topic, hear_odometry)
        self._inspections += [inspect_commands, lambda: odometry.trouble(SILENCE_S)]
        if settings.battery_topic:
            self._input(BatteryState, settings.battery_topic, lambda battery: base.hear_battery(battery.voltage))
        if settings.emergency_stop_topic:
            base.emergency_stop = self._switch(settings.emergency_stop_topic, settings.emergency_stop_timeout)
        if settings.override_topic:
            base.override = self._switch(settings.override_topic)
        self._closing.callback(Server(settings.motor_socket, base.converse).close)

    def _switch(self, topic: str, timeout: float = 0.0) -> Switch:
        switch = Switch(self._node.resolve_topic_name(topic), timeout)
        source = self._input(Bool, topic, lambda message: switch.hear(message.data), depth=10, latched=True)

        def inspect() -> str | None:
            if source.absence:
                switch.forget()
            return source.absence

        self._inspections.append(inspect)
        return switch

    def _command(self, speed: float, yaw_rate: float) -> Any:
        twist = Twist()
        twist.linear.x, twist.angular.z = speed, yaw_rate
        if not self._settings.stamped_commands:
            return twist
        stamped = TwistStamped(twist=twist)
        stamped.header.stamp, stamped.header.frame_id = self._node.get_clock().now().to_msg(), self._settings.base_frame
        return stamped


def _why_unheard(node: Node, topic: str, kind: type) -> str | None:
    taken = {each.topic_type for each in node.get_subscriptions_info_by_topic(topic)}
    if type_name(kind) in taken:
        return None
    if taken:
        return f"{topic} is taken as {min(taken)}, not {type_name(kind)}: change the bridge's stamped_commands"
    return f"nothing subscribes to {topic}: start the base's driver, or correct the bridge's command_topic"


def main() -> int:
    """Signals are handled here, so that the last zeros can still be published."""
    with contextlib.suppress(OSError):  # first, so that DDS's threads inherit it
        os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(PRIORITY))
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    stopping = threading.Event()
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, lambda *_: stopping.set())
    node, executor = Node("sidestep"), SingleThreadedExecutor()
    executor.add_node(node)
    with contextlib.ExitStack() as closing:
        closing.callback(rclpy.shutdown)
        closing.callback(node.destroy_node)
        try:
            declared = {
                name: node.declare_parameter(name, value).value for name, value in Parameters()._asdict().items()
            }
            Bridge(node, Parameters(**declared).checked(), closing)
        except (InvalidParameterTypeException, NameValidationException, OSError, ValueError) as error:
            node.get_logger().fatal(f"cannot start: {error}")
            return 2
        while not stopping.is_set():
            executor.spin_once(INSPECT_EVERY_S)
    return 0
