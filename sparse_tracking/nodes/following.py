"""A subscription whose quality of service follows that of the topic's publishers."""

from collections.abc import Callable
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

_HAS_MESSAGE_INFO = hasattr(Subscription, "CallbackType")  # From Iron on.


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
        raw: Hand over serialised bytes.

    Attributes:
        publishers: As last seen, rclpy's `TopicEndpointInfo` of each.
        quality: That of the subscription; None while there is none.
    """

    def __init__(
        self,
        node: Node,
        kind: Any,
        topic: str,
        callback: Callable[[Any, int | None], None],
        depth: int,
        *,
        reliability: str = "auto",
        backlog: bool = False,
        only_kept: bool = False,
        raw: bool = False,
    ) -> None:
        self._node, self._kind, self._topic, self._callback = node, kind, topic, callback
        self._depth, self._reliability, self._backlog, self._raw = depth, reliability, backlog, raw
        self._subscriptions: dict[Quality, Subscription] = {}
        self._only_kept = only_kept
        self._handed_over: list[object] = []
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
        if not offers and (self.quality is not None or self._backlog):
            return
        reliable = bool(offers) and all(o.reliability == ReliabilityPolicy.RELIABLE for o in offers)
        if self._reliability != "auto":
            reliable = self._reliability == "reliable"
        kept = len(keeping) == len(offers)
        wanted = Quality(reliable, self._backlog and reliable and kept)
        if wanted != self.quality:
            self.quality, self._handed_over = wanted, []
            if wanted not in self._subscriptions:
                self._subscriptions[wanted] = self._subscribe(wanted)

    def close(self) -> None:
        """Unsubscribe."""
        self._keep_only(None)
        self.quality = None

    def _subscribe(self, quality: Quality) -> Subscription:
        def plain(message: Any) -> None:
            self._receive(quality, message, None)

        def with_info(message: Any, info: Any) -> None:
            self._receive(quality, message, info.get("publication_sequence_number"))

        callback: Any = with_info if _HAS_MESSAGE_INFO else plain
        return self._node.create_subscription(
            self._kind, self._topic, callback, quality.profile(self._depth), raw=self._raw
        )

    def _receive(self, quality: Quality, message: Any, number: int | None) -> None:
        # The old subscription serves until the new one delivers, so a change loses nothing. For
        # that moment both may bring the same message.
        if len(self._subscriptions) > 1 or self._handed_over:
            mark = (number, message if self._raw else _time_of(message))
            if quality != self.quality:
                self._handed_over = [*self._handed_over[-self._depth :], mark]
            else:
                self._keep_only(quality)
                if mark in self._handed_over:
                    self._handed_over.remove(mark)
                    return
                self._handed_over = []
        self._callback(message, number)

    def _keep_only(self, quality: Quality | None) -> None:
        for other in [other for other in self._subscriptions if other != quality]:
            self._node.destroy_subscription(self._subscriptions.pop(other))


def _time_of(message: Any) -> Any:
    return message.header.stamp if hasattr(message, "header") else message.timestamp
