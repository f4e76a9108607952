"""The camera's viewpoint at each image's stamp: from TF, or from parameters alone."""

import functools
from typing import Any

from rclpy.node import Node
from rclpy.time import Time

from sparse_tracking.clock import SECOND
from sparse_tracking.errors import InputError
from sparse_tracking.io.sources.encodings import stamp_of
from sparse_tracking.nodes.locator_settings import LocatorSettings
from sparse_tracking.world.geometry.camera import Array
from sparse_tracking.world.geometry.frames import BASE_FRAMES, viewpoint_in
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
        self._listener: Any = None
        if settings.camera_height and not settings.world_frame:
            self.frame = "road"
            return
        self.frame = settings.world_frame.lstrip("/") or "odom"
        try:
            import tf2_ros
        except ImportError as error:
            raise InputError(
                "TF needs tf2_ros: `sudo apt install ros-$ROS_DISTRO-tf2-ros-py`; or set "
                "camera_height and no world_frame, to work without it"
            ) from error
        self._failure, self._buffer = tf2_ros.TransformException, tf2_ros.Buffer()
        self._listener = tf2_ros.TransformListener(self._buffer, node)

    def close(self) -> None:
        """Stop listening."""
        if self._listener is not None:
            self._listener.unregister()
            self._listener = None

    def forget(self) -> None:
        """Drop the moving transforms: tf2 ignores older ones, as after a bag has looped."""
        if self._listener is not None:
            self._buffer.clear()

    def at(self, header: Any) -> Viewpoint:
        """Return that of an image, or raise `GeometryError` with the cause."""
        if self._listener is None:
            return viewpoint_of(None, None, self._height, self._pitch)
        if not (optical := header.frame_id.lstrip("/")):
            raise GeometryError("the images have no frame_id, so TF cannot say where the camera is")
        known = (name for name in BASE_FRAMES if self._newest(name, optical) is not None)
        lookup = functools.partial(self._lookup, optical, stamp_of(header))
        base = self._base or next(known, "")
        return viewpoint_in(lookup, self.frame, base, self._height, self._pitch)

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
