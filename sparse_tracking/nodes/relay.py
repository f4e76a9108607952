"""Passing a bag's other topics on beside its frames: TF, ranges and further cameras."""

import importlib
from collections.abc import Collection, Iterable, Sequence
from typing import Any

from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node

from sparse_tracking.clock import SECOND
from sparse_tracking.errors import InputError
from sparse_tracking.io.sources import clouds
from sparse_tracking.io.sources.frame import Frame
from sparse_tracking.nodes.following import Quality
from sparse_tracking.nodes.transport import TRANSPORTS, camera_info_beside

_LEAD = SECOND // 4
"""All but images go out this much earlier than they were recorded, as a frame is placed by the
transforms and scans on both sides of its stamp. Chosen."""
_OLDEST = 2 * SECOND
"""Older messages, as from before `start`, are passed over; but not static transforms."""
_DEPTH = 100
_SENSORS = {*TRANSPORTS.values(), clouds.CLOUD, "sensor_msgs/msg/LaserScan"}


class Relay:
    """Publishes a bag's TF, `topics` and other sensors as they were recorded, with any calibration.

    A sensor that is not among `topics` is read only while something subscribes to it.

    Args:
        node: The player.
        cameras: The bag, once for each image topic that the player publishes itself.
        topics: Those that are asked for.
        taken: The names that the player publishes under.

    Raises:
        InputError: One of `topics` is not in the bag, or its type is not installed.
    """

    def __init__(
        self, node: Node, cameras: Sequence[Any], topics: Iterable[str], taken: Collection[str]
    ) -> None:
        from sparse_tracking.io.sources.bag_calibration import transform_channels

        self._bag = bag = cameras[0]
        channels = {_absolute(channel.topic): channel for channel in bag.channels}
        named = [_absolute(topic) for topic in topics]
        for name in (name for name in named if name not in channels):
            raise InputError(f"{bag.path}: no messages on {name}")
        played = {_absolute(camera.topic) for camera in cameras}
        others = [
            name
            for name, one in channels.items()
            if one.kind in _SENSORS and name not in played and "/debug_image" not in name
        ]
        # Listeners read these two names, whatever namespace the robot had.
        names = {one: "/" + one.topic.rpartition("/")[2] for one in transform_channels(bag)}
        self._on_demand = {channels[name] for name in others if name not in named}
        for name in (name for name in (*named, *others) if name not in taken):
            # The calibration goes first, so that it is there for the first image.
            beside = [] if channels[name].kind == clouds.CLOUD else [camera_info_beside(name)]
            names |= {channels[n]: n for n in (*beside, name) if n in channels and n not in taken}
        self._publishers = {}
        for channel, topic in names.items():
            package, _, kind = channel.kind.split("/")
            profile = Quality(reliable=True, latched=True).profile(_DEPTH)
            try:
                if channel.ros1:
                    raise ImportError("it is of ROS 1")
                message = getattr(importlib.import_module(f"{package}.msg"), kind)
                self._publishers[channel] = node.create_publisher(message, topic, profile)
            except (ImportError, AttributeError, InvalidTopicNameException) as error:
                if topic in named:
                    raise InputError(f"cannot publish {channel.topic}: {error}") from error
                node.get_logger().warning(f"{channel.topic} is not passed on: {error}")

    def rewind(self) -> None:
        """Begin a pass over the bag."""
        self._records = {one: self._bag.records(one) for one in self._publishers}
        self._next = {one: next(records, None) for one, records in self._records.items()}

    @property
    def publishers(self) -> list[Any]:
        """Those of its topics."""
        return list(self._publishers.values())

    def publish_until(self, frame: Frame) -> None:
        """Publish what a frame needs."""
        now = frame.bag_time
        for channel, publisher in self._publishers.items():
            if channel in self._on_demand and not publisher.get_subscription_count():
                continue
            static = channel.topic.endswith("tf_static")
            lead = 0 if channel.kind in TRANSPORTS.values() else _LEAD
            while (record := self._next[channel]) and record[0] <= now + lead:
                if static or record[0] > now - _OLDEST:
                    publisher.publish(bytes(record[1]))
                self._next[channel] = next(self._records[channel], None)


def _absolute(topic: str) -> str:
    return "/" + topic.strip("/")
