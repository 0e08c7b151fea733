"""Subscriptions that take on their publishers' quality of service, and say why nothing arrives."""

import math
import time
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy


def type_name(kind: type) -> str:
    return f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"


class Input:
    """Reliable where every publisher is, since a large cloud is many datagrams and one lost loses all."""

    def __init__(
        self, node: Node, kind: type, topic: str, hear: Callable[[Any], None], depth: int = 1, latched: bool = False
    ) -> None:
        """With `latched`, a message from before the subscription is welcome: it is a state, not a measurement."""
        self.name: str = node.resolve_topic_name(topic)
        self.absence: str | None = f"nothing publishes {self.name}"
        """Why no publisher fits, if none does."""
        self._node, self._kind, self._topic, self._hear = node, kind, topic, hear
        self._depth, self._latched, self._heard_at = depth, latched, -math.inf
        self._offer: tuple[bool, bool] | None = None
        self._subscription: Any = None

    def trouble(self, patience: float) -> str | None:
        silent = time.monotonic() - self._heard_at > patience
        return (self.absence or f"{self.name} has a publisher, but nothing arrives") if silent else None

    def match_publishers(self) -> None:
        everyone, wanted = self._node.get_publishers_info_by_topic(self.name), type_name(self._kind)
        offers = [each.qos_profile for each in everyone if each.topic_type == wanted]
        other = f"{self.name} is a {everyone[0].topic_type}, not a {wanted}" if everyone else None
        self.absence = None if offers else other or f"nothing publishes {self.name}"
        reliable = all(each.reliability == ReliabilityPolicy.RELIABLE for each in offers)
        durable = self._latched and all(each.durability == DurabilityPolicy.TRANSIENT_LOCAL for each in offers)
        if (offer := (reliable, durable) if offers else None) == self._offer:
            return
        if self._offer:  # a new subscription gets what is latched again
            self._node.destroy_subscription(self._subscription)
        self._offer, self._heard_at = offer, time.monotonic() if offer else -math.inf
        if offer:
            quality = QoSProfile(
                depth=self._depth,
                reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
                durability=DurabilityPolicy.TRANSIENT_LOCAL if durable else DurabilityPolicy.VOLATILE,
            )
            self._subscription = self._node.create_subscription(self._kind, self._topic, self._receive, quality)

    def _receive(self, message: Any) -> None:
        self._heard_at = time.monotonic()
        self._hear(message)
