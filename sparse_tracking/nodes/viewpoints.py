"""The camera's viewpoint at each image's stamp: from TF, or from parameters alone."""

import contextlib
import functools
from typing import Any

from rclpy.node import Node
from rclpy.time import Time
from ruamel.yaml import YAML

from sparse_tracking.clock import SECOND
from sparse_tracking.errors import InputError
from sparse_tracking.io.sources.encodings import stamp_of
from sparse_tracking.nodes.locator_settings import LocatorSettings, names_in
from sparse_tracking.world.geometry.camera import Array
from sparse_tracking.world.geometry.frames import (
    BASE_FRAMES,
    WORLD_FRAMES,
    viewpoint_in,
    world_and_base,
)
from sparse_tracking.world.geometry.poses import pose_matrix, values_of
from sparse_tracking.world.geometry.road import GeometryError, Viewpoint, viewpoint_of


class NotYetError(GeometryError):
    """What is missing may be on its way."""


class Viewpoints:
    """Listens to TF where the settings need it.

    Attributes:
        frame: The name of the frame that the viewpoints are in.

    Raises:
        InputError: tf2_ros is needed, and not installed.
    """

    def __init__(self, node: Node, settings: LocatorSettings) -> None:
        self._height, self._pitch = settings.camera_height or None, settings.camera_pitch or None
        self._base = settings.base_frame.lstrip("/")
        self._node = node
        self._listener: Any = None
        self._on_road = bool(settings.camera_height and not settings.world_frame)
        self._searching = not settings.world_frame
        self.frame = "road" if self._on_road else settings.world_frame.lstrip("/") or "odom"
        if self._on_road and len(names_in(settings.cameras)) > 1:
            raise InputError("several cameras need one frame: set world_frame, or no camera_height")
        if self._on_road and not settings.range_topics:
            return
        try:
            import tf2_ros
        except ImportError as error:
            raise InputError(
                "TF needs tf2_ros: `sudo apt install ros-$ROS_DISTRO-tf2-ros-py`; or set "
                "camera_height and no world_frame, to work without it"
            ) from error
        self._tf2, self._failure = tf2_ros, tf2_ros.TransformException
        self._listen()

    def close(self) -> None:
        """Stop listening."""
        if self._listener is not None:
            self._listener.unregister()
            self._listener = None

    def forget(self) -> None:
        """Drop the transforms, as tf2 ignores older ones after a bag has looped.

        From Lyrical on, clearing a buffer loses the static ones, which a new listener gets again.
        """
        if self._listener is not None:
            self.close()
            self._listen()

    def mount(self, optical: str, sensor: str, stamp: int) -> Array | None:
        """Return a sensor's pose in an optical frame at a stamp, or else its newest, if any."""
        for time in (stamp, 0):
            with contextlib.suppress(GeometryError):
                return self._lookup(sensor.lstrip("/"), time, optical.lstrip("/"))
        return None

    def at(self, header: Any) -> Viewpoint:
        """Return that of an image, or raise `GeometryError` with the cause."""
        if self._on_road:
            return viewpoint_of(None, None, self._height, self._pitch)
        if not (optical := header.frame_id.lstrip("/")):
            raise GeometryError("the images have no frame_id, so TF cannot say where the camera is")
        if self._searching and self._newest(self.frame, optical) is None:
            self._find_world(optical)
        prefix = self.frame[: self.frame.rfind("/") + 1]
        names = (prefix + name for name in BASE_FRAMES)
        known = (name for name in names if self._newest(name, optical) is not None)
        lookup = functools.partial(self._lookup, optical, stamp_of(header))
        base = self._base or next(known, "")
        return viewpoint_in(lookup, self.frame, base, self._height, self._pitch)

    def _listen(self) -> None:
        self._buffer = self._tf2.Buffer()
        self._listener = self._tf2.TransformListener(self._buffer, self._node)

    def _find_world(self, optical: str) -> None:
        """Look along the camera's chain as in a bag, but take no root: its parent may yet come."""
        links = YAML(typ="safe").load(self._buffer.all_frames_as_yaml()) or {}
        parents = {str(child): str(link["parent"]) for child, link in links.items()}
        if (world := world_and_base(parents, optical)[0]).rpartition("/")[2] in WORLD_FRAMES:
            self.frame = world

    def _lookup(self, optical: str, stamp: int, frame: str) -> Array:
        try:
            found = self._buffer.lookup_transform(frame, optical, Time(nanoseconds=stamp))
        except self._failure as error:
            link = f"transform from {frame} to {optical}"
            if (newest := self._newest(frame, optical)) is None:
                raise NotYetError(
                    f"there is no {link}; publish it, or set camera_height and no world_frame"
                ) from error
            if (behind := (stamp - newest) / SECOND) > 0:
                raise NotYetError(
                    f"the {link} is late: its newest is {behind:.2f} s older than the image; "
                    "raise transform_wait, or check that both use one clock"
                ) from error
            raise GeometryError(
                f"the {link} is not known as far back as the image, {-behind:.2f} s before its "
                "newest; check that both use one clock"
            ) from error
        return pose_matrix(values_of(found.transform))

    def _newest(self, frame: str, optical: str) -> int | None:
        try:
            return stamp_of(self._buffer.lookup_transform(frame, optical, Time()).header)
        except self._failure:
            return None
