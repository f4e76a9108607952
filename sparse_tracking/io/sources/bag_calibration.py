"""What a bag says of its cameras: `camera_info`, `/tf` and `/tf_static`."""

import bisect
import functools
import types
from typing import Any

import numpy as np

from sparse_tracking.errors import InputError
from sparse_tracking.io.sources.bag import TF_TYPES, BagSource
from sparse_tracking.io.sources.encodings import stamp_of
from sparse_tracking.io.sources.salvage import Channel
from sparse_tracking.world.geometry.camera import Camera, is_rectified
from sparse_tracking.world.geometry.frames import TransformTree
from sparse_tracking.world.geometry.rig import Rig

_FIELDS = ("width", "height", "distortion_model", "binning_x", "binning_y", "roi")


class BagRig(Rig):
    """The camera of a bag's image topic. Each part is read when it is first needed."""

    def __init__(self, bag: BagSource) -> None:
        self.frame_id, self._bag = bag.frame_id, bag

    @functools.cached_property
    def calibrations(self) -> "Calibrations":
        """Those of its `camera_info`."""
        return Calibrations(self._bag, self._bag.topic, self.frame_id)

    @functools.cached_property
    def transforms(self) -> TransformTree:
        """All that this camera's robot has published, until each link is past the source's end."""
        bag, tree = self._bag, TransformTree()
        for channel in transform_channels(bag):
            static, past = channel.topic.endswith("tf_static"), dict[str, bool]()
            for time, message in bag.messages(channel):
                if message is None:
                    bag.warn(f"skipped malformed messages on {channel.topic}")
                for transform in message.transforms if message else ():
                    tree.add(transform, static=static)
                    past[transform.child_frame_id] = bag.is_past_end(
                        time, stamp_of(transform.header)
                    )
                if past and all(past.values()) and not static:
                    break
        return tree

    def camera(self, stamp: int = 0, *, rectified: bool = False) -> Camera | None:
        """Return the calibration at a stamp."""
        return self.calibrations.camera(stamp, rectified=rectified)


def transform_channels(bag: BagSource) -> list[Channel]:
    """Return the TF topics of the camera's robot: another's are in another namespace."""
    channels = [channel for channel in bag.channels if channel.kind in TF_TYPES]

    def namespace(channel: Channel) -> str:
        return f"/{channel.topic.lstrip('/')}".rpartition("/")[0] + "/"

    above = [one for one in channels if f"/{bag.topic.lstrip('/')}".startswith(namespace(one))]
    if not above and len(set(map(namespace, channels))) > 1:
        listed = ", ".join(channel.topic for channel in channels)
        bag.warn(f"none of {listed} is in a namespace above {bag.topic}, so none is used")
        return []
    # Where two name the same link, the nearer to the camera is added last, and holds.
    return sorted(above or channels, key=lambda channel: len(namespace(channel)))


class Calibrations:
    """Each change of the `camera_info` beside an image topic, or else of the only one in its frame.

    A driver sends zeros until it has its calibration, and those are passed over.
    """

    def __init__(self, bag: BagSource, topic: str, frame_id: str) -> None:
        self._bag, self._rectified = bag, is_rectified(topic)
        self._stamps: list[int] = []
        self._infos: list[Any] = []
        self._camera = functools.lru_cache(maxsize=4)(self._made)
        channel = _channel_beside(bag, topic, frame_id)
        for time, message in bag.messages(channel) if channel else ():
            if message is None:
                continue
            if self._infos and bag.is_past_end(time, stamp_of(message.header) or time):
                break
            matrices = {
                n: getattr(message, n if hasattr(message, n) else n.upper()) for n in "dkrp"
            }
            info = types.SimpleNamespace(**matrices, **{n: getattr(message, n) for n in _FIELDS})
            if (info.k[0] or info.p[0]) and not (self._infos and _same(info, self._infos[-1])):
                self._stamps.append(stamp_of(message.header) or time)
                self._infos.append(info)

    def info(self, stamp: int) -> Any:
        """Return any `CameraInfo` at a stamp, with the field names of ROS 2."""
        return self._infos[self._place(stamp)] if self._infos else None

    def camera(self, stamp: int, *, rectified: bool = False) -> Camera | None:
        """Return the same as a camera, which is the same object until it changes."""
        return self._camera(self._place(stamp), rectified) if self._infos else None

    def _place(self, stamp: int) -> int:
        return max(bisect.bisect_right(self._stamps, stamp) - 1, 0)

    def _made(self, place: int, rectified: bool) -> Camera | None:
        try:
            return Camera.from_info(self._infos[place], rectified=rectified or self._rectified)
        except InputError as error:
            self._bag.warn(f"ignored its camera_info: {error}")
            return None


def _same(one: Any, other: Any) -> bool:
    return all(np.array_equal(getattr(one, n), getattr(other, n)) for n in "kpdr") and all(
        getattr(one, name) == getattr(other, name) for name in _FIELDS
    )


def _channel_beside(bag: BagSource, topic: str, frame_id: str) -> Channel | None:
    channels = {c.topic: c for c in bag.channels if c.kind == "sensor_msgs/msg/CameraInfo"}
    # Above the image's own name, which a transport's may follow.
    for up in (1, 2):
        if (beside := "/".join([*topic.split("/")[:-up], "camera_info"])) in channels:
            return channels[beside]
    firsts = {c: next((m for _, m in bag.messages(c) if m), None) for c in channels.values()}
    found = [c for c, first in firsts.items() if first and first.header.frame_id == frame_id]
    return found[0] if len(found) == 1 else None
