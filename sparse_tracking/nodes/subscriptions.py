"""Subscribing to large messages in a way that cannot hang Fast DDS.

A reliable subscription may be made just as a fragmented message arrives for another one of its
process. Fast DDS 2.14 then keeps a part of that message, and the next take never returns. So the
nodes of a process share one subscription, and a new one waits until a closed one is sent nothing.
"""

import collections
import threading
import time
from collections.abc import Callable
from typing import Any

import rclpy.subscription
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

_HAS_MESSAGE_INFO = hasattr(rclpy.subscription.Subscription, "CallbackType")  # From Iron on.
_UNMATCHING_SECONDS = 0.2
"""The time that a publisher is given to stop sending to a closed subscription. Chosen."""

Receiver = Callable[[Any, int | None], None]
"""Gets a message, and its publisher's count of messages where that is known."""

_lock = threading.Lock()
_groups: dict[object, list["Subscription"]] = {}
_closed_at: dict[str, float] = {}


class Subscription:
    """A node's subscription. Of those that share, the oldest takes the messages for them all.

    Args:
        node: The node whose callbacks `receive` and `mismatched` are.
        kind: The message type.
        topic: Its name before remapping.
        profile: The quality of service.
        receive: Gets the messages.
        mismatched: Is called when a publisher offers less than that quality.
        raw: Hand over serialised bytes.
        shared: Take the same message objects as other nodes, so they must not be changed.
    """

    def __init__(
        self,
        node: Node,
        kind: Any,
        topic: str,
        profile: QoSProfile,
        receive: Receiver,
        *,
        mismatched: Callable[[], None],
        raw: bool = False,
        shared: bool = False,
    ) -> None:
        self._node, self._kind, self._topic, self._profile = node, kind, topic, profile
        self._receive, self._mismatched, self._raw = receive, mismatched, raw
        self._name = str(node.resolve_topic_name(topic))
        self._own: Any = None
        self._passed_on = collections.deque[tuple[Any, int | None]](maxlen=profile.depth)
        # A latched one needs the messages from before it was made.
        shared &= profile.durability != DurabilityPolicy.TRANSIENT_LOCAL
        request = node.context, kind, self._name, profile.reliability, profile.depth, raw
        self._key = request if shared else self
        self._guard = node.create_guard_condition(self._catch_up) if shared else None
        with _lock:
            self._group = _groups.setdefault(self._key, []) if shared else []
            self._group.append(self)
        self._catch_up()

    def close(self) -> None:
        """Unsubscribe."""
        if self._own is not None:
            self._node.destroy_subscription(self._own)
            _closed_at[self._name] = time.monotonic()
        with _lock:
            self._group.remove(self)
            for heir in self._group[:1]:
                heir._wake()
            if not self._group:
                _groups.pop(self._key, None)
        self._passed_on.clear()
        if self._guard is not None:
            self._node.destroy_guard_condition(self._guard)

    def _wake(self) -> None:
        assert self._guard is not None
        self._guard.trigger()

    def _catch_up(self) -> None:
        """Subscribe if no other node has, and take what one has passed on."""
        if self._own is None and self._group[:1] == [self]:
            self._subscribe()
        while self._passed_on:
            self._receive(*self._passed_on.popleft())

    def _subscribe(self) -> None:
        def plain(message: Any) -> None:
            self._take(message, None)

        def with_info(message: Any, info: Any) -> None:
            self._take(message, info.get("publication_sequence_number"))

        reliable = self._profile.reliability == ReliabilityPolicy.RELIABLE
        if reliable and (closed := _closed_at.get(self._name)):
            time.sleep(max(closed + _UNMATCHING_SECONDS - time.monotonic(), 0.0))
        callback: Any = with_info if _HAS_MESSAGE_INFO else plain
        events = rclpy.subscription.SubscriptionEventCallbacks(
            incompatible_qos=lambda _: self._mismatched()
        )
        self._own = self._node.create_subscription(
            self._kind, self._topic, callback, self._profile, raw=self._raw, event_callbacks=events
        )

    def _take(self, message: Any, number: int | None) -> None:
        with _lock:
            if self not in self._group:  # An executor may have taken it just before the close.
                return
            for other in self._group[1:]:
                other._passed_on.append((message, number))
                other._wake()
        self._receive(message, number)
