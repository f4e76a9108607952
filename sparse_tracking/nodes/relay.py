"""Passing a bag's other topics on beside its frames: TF, ranges and further cameras."""

import importlib
from collections.abc import Iterable
from typing import Any

from rclpy.node import Node

from sparse_tracking.clock import SECOND
from sparse_tracking.errors import InputError
from sparse_tracking.io.sources.frame import Frame
from sparse_tracking.nodes.following import Quality

_LEAD = SECOND // 4
"""Messages go out this much earlier than they were recorded, as a frame is placed by the
transforms and scans on both sides of its stamp. Chosen."""
_OLDEST = 2 * SECOND
"""Older messages, as from before `start`, are passed over; but not static transforms."""
_DEPTH = 100


class Relay:
    """Publishes a bag's TF and `topics` as they were recorded, with each image's `camera_info`.

    Raises:
        InputError: One of `topics` is not in the bag, or its type is not installed.
    """

    def __init__(self, node: Node, bag: Any, topics: Iterable[str]) -> None:
        from sparse_tracking.io.sources.bag_calibration import transform_channels

        channels = {channel.topic.strip("/"): channel for channel in bag.channels}
        wanted: dict[Any, str] = {}
        for name in (topic.strip("/") for topic in topics):
            if name not in channels:
                raise InputError(f"{bag.path}: no messages on /{name}")
            beside = channels.get(f"{name.rpartition('/')[0]}/camera_info".lstrip("/"))
            # The calibration goes first, so that it is there for the first image.
            wanted |= {one: one.topic for one in (beside, channels[name]) if one}
        # Listeners read these two names, whatever namespace the robot had.
        transforms = {one: "/" + one.topic.rpartition("/")[2] for one in transform_channels(bag)}
        self._bag, self._publishers = bag, {}
        for channel, topic in (transforms | wanted).items():
            package, _, kind = channel.kind.split("/")
            try:
                if channel.ros1:
                    raise ImportError("it is of ROS 1")
                message = getattr(importlib.import_module(f"{package}.msg"), kind)
            except (ImportError, AttributeError) as error:
                if channel in wanted:
                    raise InputError(f"cannot publish {channel.topic}: {error}") from error
                node.get_logger().warning(f"{channel.topic} is not passed on: {error}")
                continue
            profile = Quality(reliable=True, latched=True).profile(_DEPTH)
            self._publishers[channel] = node.create_publisher(message, topic, profile)

    def rewind(self) -> None:
        """Begin a pass over the bag."""
        self._records = {one: self._bag.records(one) for one in self._publishers}
        self._next = {one: next(records, None) for one, records in self._records.items()}

    def publish_until(self, frame: Frame) -> None:
        """Publish what a frame needs."""
        now = frame.bag_time
        for channel, publisher in self._publishers.items():
            static = channel.topic.endswith("tf_static")
            while (record := self._next[channel]) and record[0] <= now + _LEAD:
                if static or record[0] > now - _OLDEST:
                    publisher.publish(bytes(record[1]))
                self._next[channel] = next(self._records[channel], None)
