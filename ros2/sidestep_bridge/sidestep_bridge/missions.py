"""The daemon as ROS sees it: its status, pose and path, and the requests that it takes."""

import json
import math
import threading
import time
from typing import Any

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.subscription import Subscription
from rclpy.task import Future
from std_msgs.msg import Header, String
from std_srvs.srv import Trigger

from .daemon import OVERTAKING_S, SETS_OUT, Daemon, Reply

STATUS_EVERY_S, PATH_EVERY_S = 0.1, 0.5


class Missions:
    def __init__(self, node: Node, daemon: Daemon, frame: str) -> None:
        self._node, self._daemon, self._frame = node, daemon, frame
        self._status = node.create_publisher(String, "~/status", 1)
        self._pose = node.create_publisher(PoseStamped, "~/pose", 1)
        self._path = node.create_publisher(Path, "~/path", 1)
        self._replies = node.create_publisher(String, "~/reply", 10)
        waiting = ReentrantCallbackGroup()  # so that a service that awaits the daemon holds up nothing
        for command in "pause", "resume", "stop":
            node.create_service(Trigger, f"~/{command}", self._service(command), callback_group=waiting)
        for command in SETS_OUT:  # no standard service takes a name. Being volatile, these replay no old order
            node.create_subscription(String, f"~/{command}", self._order(command), 1)
        node.create_timer(OVERTAKING_S / 4, daemon.note_listening, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self._closing = threading.Event()
        self._polling = threading.Thread(target=self._poll, daemon=True)
        self._polling.start()

    def close(self) -> None:
        self._closing.set()
        self._polling.join()

    def _service(self, command: str) -> Any:
        async def serve(_: Any, response: Any) -> Any:
            answered = Future(executor=self._node.executor)
            self._daemon.request(answered.set_result, command)
            reply = await answered
            response.success, response.message = reply["ok"], reply.get("error") or reply["state"]
            return response

        return serve

    def _order(self, command: str) -> Any:
        if hasattr(Subscription, "CallbackType"):  # from Iron on, a callback can learn when its message was sent
            return lambda name, info: self._set_out(command, name, info["source_timestamp"] / 1e9)
        return lambda name: self._set_out(command, name)

    def _set_out(self, command: str, name: Any, sent_at: float = 0.0) -> None:
        def answer(reply: Reply) -> None:
            outcome = {"command": command, "name": name.data, "ok": reply["ok"], "error": reply.get("error")}
            self._replies.publish(String(data=json.dumps(outcome)))

        self._daemon.request(answer, command, time.time() - sent_at if sent_at else 0.0, name=name.data)

    def _poll(self) -> None:
        pose_stamp, path_at = None, -math.inf
        while not self._closing.wait(STATUS_EVERY_S):
            with_path = time.monotonic() - path_at > PATH_EVERY_S and self._path.get_subscription_count() > 0
            status = self._daemon.ask("status", **({"path": True} if with_path else {}))
            if with_path:
                path_at, header = time.monotonic(), self._header(time.monotonic())
                self._path.publish(Path(header=header, poses=[_pose(header, *row) for row in status.pop("path", ())]))
            self._status.publish(String(data=json.dumps(status)))
            if (pose := status.get("pose")) and pose["stamp"] != pose_stamp:
                pose_stamp = pose["stamp"]
                self._pose.publish(_pose(self._header(pose_stamp), pose["x"], pose["y"], pose["yaw"]))

    def _header(self, monotonic: float) -> Any:
        header = Header(frame_id=self._frame)
        nanos = self._node.get_clock().now().nanoseconds - round((time.monotonic() - monotonic) * 1e9)
        header.stamp.sec, header.stamp.nanosec = divmod(max(nanos, 0), 10**9)
        return header


def _pose(header: Any, x: float, y: float, yaw: float) -> Any:
    stamped = PoseStamped(header=header)
    position, orientation = stamped.pose.position, stamped.pose.orientation
    position.x, position.y, orientation.z, orientation.w = float(x), float(y), math.sin(yaw / 2), math.cos(yaw / 2)
    return stamped
