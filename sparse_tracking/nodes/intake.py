"""A node's subscription to its camera, by any transport."""

import functools
import importlib
from collections.abc import Callable
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.time import Time
from std_msgs.msg import Header

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.images import Image
from sparse_tracking.io.sources.encodings import stamp_of
from sparse_tracking.io.sources.narrowing import explain_narrowing
from sparse_tracking.io.sources.packets import PacketDecoder, codec_of
from sparse_tracking.nodes.following import Follower
from sparse_tracking.nodes.health import Health, explain_silence
from sparse_tracking.nodes.images import to_array
from sparse_tracking.nodes.lockstep import DEPTH
from sparse_tracking.nodes.transport import SMALL_BYTES, TRANSPORTS

_MOST_SKIPPED = 30
"""A frame is taken after this many were skipped for newer ones, though more packets wait."""
_DISCOVERY_SECONDS = 2.0
"""The wait to discover a running camera, which warns of a subscription of another QoS. Chosen."""


class Shot(NamedTuple):
    """A frame that has come. `image` finishes decoding it, or raises `InputError`."""

    header: Any
    image: Callable[[], Image]


def message_type(transport: str) -> Any:
    """Return the class of a transport's messages, or say how to install it."""
    package, _, name = TRANSPORTS[transport].split("/")
    try:
        return getattr(importlib.import_module(f"{package}.msg"), name)
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"transport {transport} needs {TRANSPORTS[transport]}: "
            f"`sudo apt install ros-$ROS_DISTRO-{package.replace('_', '-')}`"
        ) from error


class Intake:
    """Subscribes to `image`, and hands on its newest frame or, if `lossless`, all of them.

    Args:
        node: The node that subscribes.
        settings: Its `transport`, `reliability` and `lossless`.
        health: Is told of each frame that comes or is skipped.
        take: Gets the frames.
        refuse: Gets the reason why a video packet was of no use.

    Attributes:
        camera: The subscription.
        flaw: What the transport does to the pictures that it should not; or empty.
    """

    def __init__(
        self,
        node: Node,
        settings: Any,
        health: Health,
        take: Callable[[Shot], None],
        refuse: Callable[[InputError], None],
    ) -> None:
        self._node, self._settings, self._health = node, settings, health
        self._take, self._refuse = take, refuse
        self.flaw, self._warned = "", False
        self._bytes: int | None = None
        self._decoder = None if settings.transport in ("raw", "compressed") else PacketDecoder()
        self._newest: Shot | None = None
        self._skipped = self._undecoded = 0
        self._fresh = False
        transport = settings.transport
        self._lull = node.create_guard_condition(self._take_newest)
        base = node.resolve_topic_name("image")
        named = transport == "raw" or base.endswith(f"/{transport}")
        self.camera = self._follow("image" if named else f"{base}/{transport}")

    @property
    def fragile(self) -> bool:
        """Whether the messages may be too large for Fast DDS to bring them by best effort."""
        return not self.reliable and (self._bytes is None or self._bytes > SMALL_BYTES)

    @property
    def reliable(self) -> bool:
        """Whether the subscription is."""
        return bool(self.camera.quality and self.camera.quality.reliable)

    def refresh(self) -> None:
        """Look at the publishers. Not all name their topic after the transport."""
        self.camera.refresh()
        kind = TRANSPORTS[self._settings.transport]
        if not self.camera.publishers and self.camera.name != self._node.resolve_topic_name(
            "image"
        ):
            offers = self._node.get_publishers_info_by_topic(self._node.resolve_topic_name("image"))
            if any(offer.topic_type == kind for offer in offers):
                self.camera.close()
                self.camera = self._follow("image")

    def close(self) -> None:
        """Unsubscribe."""
        self.camera.close()
        self._newest = None
        self._node.destroy_guard_condition(self._lull)

    def explain_silence(self) -> str:
        """Return the likely reason why no frames come."""
        if self._undecoded > 1 and self.camera.publishers:
            return (
                f"{self._undecoded} packets came, but no key frame; have the encoder send one "
                "every second or so"
            )
        topics = [
            (name, kinds)
            for name, kinds in self._node.get_topic_names_and_types()
            if not name.endswith("/debug_image") and self._node.count_publishers(name)
        ]
        kind, publishers = TRANSPORTS[self._settings.transport], self.camera.publishers
        return explain_silence(kind, self.reliable, publishers, topics, fragile=self.fragile)

    def _follow(self, topic: str) -> Follower:
        settings = self._settings
        # A queue of one holds only the newest frame, so lag cannot build up. But a video packet
        # builds on those before it, so video is thinned out only after decoding.
        self._topic = topic
        return Follower(
            self._node,
            message_type(settings.transport),
            topic,
            self._receive,
            DEPTH if settings.lossless or self._decoder is not None else 1,
            reliability=settings.reliability,
            backlog=settings.lossless,
            only_kept=settings.lossless,
            patience=_DISCOVERY_SECONDS,
            shared=True,
        )

    def _note(self, stamp: int, number: int | None) -> None:
        # Each publisher counts for itself.
        self._health.note_arrival(stamp, number if len(self.camera.publishers) < 2 else 0)

    def _receive(self, message: Any, number: int | None) -> None:
        if self._settings.transport == "compressed":
            is_video = codec_of(message) is not None  # As Isaac ROS sends it.
            if is_video != (self._decoder is not None):
                self._decoder = PacketDecoder() if is_video else None
                if not self._settings.lossless:  # For another depth of queue.
                    self.camera.close()
                    self.camera = self._follow(self._topic)
                    return
        if self._decoder is not None:
            self._receive_packet(self._decoder, message, number)
            return
        self._bytes = len(message.data)
        self._note(stamp_of(message.header), number)
        self._take(Shot(message.header, functools.partial(self._decode, message)))

    def _decode(self, message: Any) -> Image:
        image = to_array(message)
        self.flaw = explain_narrowing(getattr(message, "format", ""), image)
        if self.flaw and not self._warned:
            self._node.get_logger().warning(f"{self.camera.name}: {self.flaw}")
            self._warned = True
        return image

    def _receive_packet(self, decoder: PacketDecoder, message: Any, number: int | None) -> None:
        self._bytes = max(self._bytes or 0, len(message.data))
        self._undecoded += 1
        try:
            frames = decoder.decode(message)
        except InputError as error:
            self._refuse(error)
            return
        for frame in frames:
            self._undecoded = 0
            self._note(frame.stamp, number)
            stamp = Time(nanoseconds=frame.stamp).to_msg()
            shot = Shot(Header(stamp=stamp, frame_id=frame.frame_id), frame.image)
            if self._settings.lossless:
                self._take(shot)
                continue
            if self._newest is not None:
                self._health.counts["dropped"] += 1
                self._skipped += 1
            self._newest, self._fresh = shot, True
            self._lull.trigger()

    def _take_newest(self) -> None:
        """Take the newest frame once the executor has gone round with no further packet."""
        if self._fresh and self._skipped < _MOST_SKIPPED:
            self._fresh = False
            self._lull.trigger()
        elif (shot := self._newest) is not None:
            self._newest, self._skipped = None, 0
            self._take(shot)
