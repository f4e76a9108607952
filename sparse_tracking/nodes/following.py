"""A subscription whose quality of service follows that of the topic's publishers."""

import collections
import time
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from sparse_tracking.nodes.subscriptions import Receiver, Subscription


class Quality(NamedTuple):
    """Whether lost messages are sent again, and whether a late subscriber gets the last ones."""

    reliable: bool
    latched: bool = False

    def profile(self, depth: int) -> QoSProfile:
        """Return it as rclpy takes it, for a queue of `depth` messages."""
        reliability = (ReliabilityPolicy.BEST_EFFORT, ReliabilityPolicy.RELIABLE)[self.reliable]
        durability = (DurabilityPolicy.VOLATILE, DurabilityPolicy.TRANSIENT_LOCAL)[self.latched]
        return QoSProfile(depth=depth, reliability=reliability, durability=durability)


class Follower:
    """Subscribes with the best quality that every publisher offers. Call `refresh` now and then.

    While no publisher is known it is reliable. Our own publishers then need no change, and one that
    is best effort has sent nothing yet that the change could lose.

    Args:
        node: The node that subscribes.
        kind: The message type, which has a `header` or a `timestamp`.
        topic: Its name before remapping.
        callback: Gets each message, and its publisher's count of messages where that is known.
        depth: How many messages may wait.
        reliability: `reliable` or `best_effort` to insist on one; `auto` to follow.
        backlog: Also take what publishers have kept for late subscribers. Then nothing is
            subscribed until one is known, as that would let later messages overtake.
        only_kept: If some publishers keep their messages, follow those alone. A replay then
            does not lose its first frame for the sake of an idle driver.
        patience: Seconds for which nothing is subscribed until a publisher is known.
        raw: Hand over serialised bytes.
        shared: Use one subscription for all the nodes in this process that ask for the same.

    Attributes:
        publishers: As last seen, rclpy's `TopicEndpointInfo` of each.
        quality: That of the subscription; None while there is none.
    """

    def __init__(
        self,
        node: Node,
        kind: Any,
        topic: str,
        callback: Receiver,
        depth: int,
        *,
        reliability: str = "auto",
        backlog: bool = False,
        only_kept: bool = False,
        patience: float = 0.0,
        raw: bool = False,
        shared: bool = False,
    ) -> None:
        self._node, self._kind, self._topic, self._callback = node, kind, topic, callback
        self._depth, self._raw, self._shared = depth, raw, shared
        self._reliability, self._backlog, self._only_kept = reliability, backlog, only_kept
        self._patient_until = time.monotonic() + patience
        self._subscription: Subscription | None = None
        self._handed_over = collections.deque[object](maxlen=depth * backlog)
        self._repeats: list[object] = []
        self.quality: Quality | None = None
        self.refresh()

    @property
    def name(self) -> str:
        """The topic's name after remapping."""
        return str(self._node.resolve_topic_name(self._topic))

    def refresh(self) -> None:
        """Look at the publishers, and subscribe anew if they ask for another quality."""
        self.publishers: list[Any] = self._node.get_publishers_info_by_topic(self._topic)
        offers = [publisher.qos_profile for publisher in self.publishers]
        keeping = [one for one in offers if one.durability == DurabilityPolicy.TRANSIENT_LOCAL]
        offers = keeping if keeping and self._only_kept else offers
        patient = self._backlog or time.monotonic() < self._patient_until
        if not offers and (self.quality is not None or patient):
            return
        reliable = all(one.reliability == ReliabilityPolicy.RELIABLE for one in offers)
        if self._reliability != "auto":
            reliable = self._reliability == "reliable"
        kept = len(keeping) == len(offers)
        wanted = Quality(reliable, self._backlog and reliable and kept)
        if wanted != self.quality:
            self.close()
            self.quality, self._repeats = wanted, list(self._handed_over) * wanted.latched
            self._subscription = Subscription(
                self._node,
                self._kind,
                self._topic,
                wanted.profile(self._depth),
                self._receive,
                mismatched=self._mismatched,
                raw=self._raw,
                shared=self._shared,
            )

    def close(self) -> None:
        """Unsubscribe."""
        if self._subscription is not None:
            self._subscription.close()
        self._subscription = self.quality = None

    def _mismatched(self) -> None:
        if self._subscription is not None:
            self.refresh()

    def _receive(self, message: Any, number: int | None) -> None:
        # After a change to latched, the backlog brings again what has been handed over.
        mark = (number, message if self._raw else _time_of(message))
        if mark in self._repeats:
            self._repeats.remove(mark)
            return
        self._handed_over.append(mark)
        self._callback(message, number)


def _time_of(message: Any) -> Any:
    return message.header.stamp if hasattr(message, "header") else message.timestamp
