"""Another ROS program that uses the bridge. It answers each line of input with a line of JSON.

`pause`, `resume` and `stop` call that service, `go NAME` and `repeat NAME` publish, and `heard` gives the latest news.
`send SERVICE` calls one without waiting for its answer.
"""

import json
import queue
import sys
import threading
import time
from typing import Any

import rclpy
from geometry_msgs.msg import PoseStamped, Twist
from nav_msgs.msg import Path
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import String
from std_srvs.srv import Trigger

PATIENCE_S = 60.0


class OperatorNode:
    def __init__(self) -> None:
        node = self.node = rclpy.create_node("operator")
        self._heard: dict[str, Any] = {"commands": 0}
        self._replies: queue.Queue[Any] = queue.Queue()
        self._services = {name: node.create_client(Trigger, f"sidestep/{name}") for name in ("pause", "resume", "stop")}
        self._orders = {name: node.create_publisher(String, f"sidestep/{name}", 1) for name in ("go", "repeat")}
        self._reply = node.create_subscription(
            String, "sidestep/reply", lambda m: self._replies.put(json.loads(m.data)), 1
        )
        node.create_subscription(String, "sidestep/status", lambda m: self._heard.update(status=json.loads(m.data)), 1)
        node.create_subscription(PoseStamped, "sidestep/pose", lambda m: self._heard.update(pose=_xy(m)), 1)
        node.create_subscription(Path, "sidestep/path", lambda m: self._heard.update(path=list(map(_xy, m.poses))), 1)
        node.create_subscription(
            Twist, "cmd_vel", lambda _: self._heard.update(commands=self._heard["commands"] + 1), 1
        )

    def answer(self, command: str, name: str = "") -> Any:
        if command in self._services:
            self._services[command].wait_for_service(PATIENCE_S)
            response = self._services[command].call(Trigger.Request())
            return {"ok": response.success, "message": response.message}
        if command == "send":
            self._services[name].call_async(Trigger.Request())
        if command in self._orders:
            while not self._orders[command].get_subscription_count():
                time.sleep(0.05)
            self._orders[command].publish(String(data=name))
            return self._replies.get(timeout=PATIENCE_S)
        return self._heard.copy()


def _xy(stamped: Any) -> tuple[float, float]:
    return stamped.pose.position.x, stamped.pose.position.y


if __name__ == "__main__":
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    operator = OperatorNode()
    threading.Thread(target=rclpy.spin, args=(operator.node,), daemon=True).start()
    for line in sys.stdin:
        print(json.dumps(operator.answer(*line.split())), flush=True)
