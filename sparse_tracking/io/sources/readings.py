"""A robot's cameras, lidars and depth cameras in one bag, read in the order of their stamps."""

import dataclasses
import functools
import heapq
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from sparse_tracking.clock import SECOND
from sparse_tracking.errors import InputError
from sparse_tracking.io.sources.frame import Frame, Source
from sparse_tracking.io.text import kind_of

if TYPE_CHECKING:
    from sparse_tracking.world.objects.scans import Scan

_LATEST = SECOND
"""The most by which a message's recording may lag behind, or lead, that of another with the same
stamp. A sensor that is further off is on another clock, and is read by its times of recording."""


class MissingRangeError(InputError):
    """The footage lacks the range topic `topic`."""

    def __init__(self, message: str, topic: str) -> None:
        super().__init__(message)
        self.topic = topic


class Readings:
    """Streams each `Frame` and `Scan`, anew for each iteration. A scan comes before its frame.

    Attributes:
        cameras: The footage of each, in the order of their topics.

    Raises:
        InputError: A range topic is not in the bag, or holds something else.
    """

    def __init__(self, cameras: Sequence[Source], range_topics: Sequence[str] = ()) -> None:
        self.cameras = sorted(cameras, key=lambda camera: camera.topic)
        self._channels = [_channel_of(cameras[0], topic) for topic in dict.fromkeys(range_topics)]

    def __iter__(self) -> Iterator["Frame | Scan"]:
        ranges = [_RangeTopic(self.cameras, channel) for channel in self._channels]
        for frame in self.frames():
            for one in ranges:
                yield from one.until(frame)
            yield frame

    def frames(self) -> Iterator[Frame]:
        """Yield the cameras' frames alone."""
        latency: list[int] = []

        def time_of(frame: Frame) -> int:
            recorded = frame.bag_time
            latency[:] = latency or [recorded - frame.stamp]
            due = recorded - latency[0]
            return frame.stamp if abs(frame.stamp - due) < _LATEST else due

        return iter(heapq.merge(*self.cameras, key=time_of))


def _channel_of(bag: Any, topic: str) -> Any:
    from sparse_tracking.io.sources import clouds

    if not bag.topic:
        raise MissingRangeError(
            f"{bag.path}: --range-topic {topic} is for bags, and this is none", topic
        )
    named = [one for one in bag.channels if one.topic.strip("/") == topic.strip("/")]
    if not named:
        usable = [one.topic for one in bag.channels if one.kind in (clouds.CLOUD, clouds.DEPTH)]
        others = ", ".join(name for name in usable if name != bag.topic) or "none"
        raise MissingRangeError(
            f"{bag.path}: no messages on {topic}; it might be one of: {others}", topic
        )
    clouds.check_range_type(named[0].topic, named[0].kind)
    return named[0]


class _RangeTopic:
    """The scans of one topic, for one pass over the cameras' frames."""

    def __init__(self, cameras: Sequence[Any], channel: Any) -> None:
        from sparse_tracking.io.sources.bag_calibration import Calibrations

        self._cameras, self._bag, self._channel = cameras, cameras[0], channel
        self._calibrations = functools.cache(
            lambda frame: Calibrations(self._bag, channel.topic, frame)
        )
        self._messages = self._bag.messages(channel)
        self._next, self._refusals = next(self._messages, None), set[str]()

    def until(self, frame: Frame) -> Iterator["Scan"]:
        """Yield the scans that come before a frame, once for each camera. Warn of a bad one."""
        from sparse_tracking.io.sources.encodings import stamp_of

        recorded = frame.bag_time
        while self._next and self._next[0] <= recorded + _LATEST:
            time, message = self._next
            if message and stamp_of(message.header) > frame.stamp and time > recorded - _LATEST:
                return
            self._next = next(self._messages, None)
            try:
                if time > recorded - 2 * _LATEST:  # Older ones are from before `start`, or a gap.
                    yield from self._scans(message)
            except InputError as error:
                if (kind := kind_of(str(error))) not in self._refusals:
                    self._refusals.add(kind)
                    self._bag.warn(f"left out a scan of {self._channel.topic}: {error}")

    def _scans(self, message: Any) -> Iterator["Scan"]:
        from sparse_tracking.io.sources import clouds
        from sparse_tracking.io.sources.encodings import stamp_of

        topic, kind, _ = self._channel
        if message is None:
            raise InputError(f"the message is not a valid {kind}")
        frame_id, stamp = message.header.frame_id, stamp_of(message.header)
        if kind == clouds.CLOUD:
            scan = clouds.scan_of_cloud(message, topic)
        else:
            scan = clouds.scan_of_depth(message, topic, self._calibrations(frame_id).camera(stamp))
        for bag in self._cameras:
            yield dataclasses.replace(
                scan, mount=bag.rig.mount_of(frame_id, stamp), camera=bag.topic
            )
