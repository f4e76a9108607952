"""What `locator_node` takes from one camera's tracker, and keeps until it can be placed."""

import collections
import copy
import time
from typing import Any, NamedTuple

import numpy as np
from sensor_msgs.msg import CameraInfo

from sparse_tracking import msg  # type: ignore[attr-defined]
from sparse_tracking.clock import Clock
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.image_motion import ImageMotion
from sparse_tracking.io.outputs.track_messages import box_of
from sparse_tracking.io.sources.encodings import stamp_of
from sparse_tracking.nodes.following import Follower, Quality
from sparse_tracking.nodes.viewpoints import NotYetError
from sparse_tracking.world.geometry.camera import Camera
from sparse_tracking.world.geometry.road import GeometryError
from sparse_tracking.world.objects.views import TrackedBox

_BEARING_PIXELS = 3.0
"""By so much the tracker's bearing may differ from ours, for the same calibration."""
_MEASUREMENT_WAIT = 0.05
"""Seconds. They are published before their tracks, so this is only for the order of delivery."""
_KEPT = 200


class Waiting(NamedTuple):
    """A `TrackArray`, with its stamp, the time of its arrival and the camera's clock at it."""

    stamp: int
    arrival: float
    tracks: Any
    clock: Clock


class CameraInput:
    """The topics of the camera in `namespace`; of the node's own, if that is empty.

    Attributes:
        name: The camera's, in messages.
        topic: That of its tracks, before remapping.
        info_topic: That of its calibration, after remapping.
        waiting: Its frames that have not been placed, oldest first.
        located: The publisher of its `located_tracks`.
        frame_id: Its optical frame, once it is known.
        stamp: That of its newest frame.
    """

    def __init__(self, node: Any, namespace: str, depth: int) -> None:
        self._node, self._depth = node, depth
        self._prefix = f"{namespace.rstrip('/')}/" if namespace else ""
        self.name, self.topic, self.frame_id = namespace or "camera", f"{self._prefix}tracks", ""
        self.info_topic = str(node.resolve_topic_name(f"{self._prefix}camera_info"))
        quality = Quality(True, node.settings.lossless).profile(depth)
        topic = f"{self._prefix}located_tracks"
        self.located = node.create_publisher(msg.LocatedTrackArray, topic, quality)
        self.waiting = collections.deque[Waiting]()
        self.reset()

    def reset(self) -> None:
        """Forget the frames and the calibration."""
        self.waiting.clear()
        self._clock, self._placed, self.stamp = Clock(), -1, 0
        self._infos = collections.deque[Any](maxlen=_KEPT)
        self._measurements = collections.deque[Any](maxlen=_KEPT)

    def subscribe(self) -> list[Follower]:
        """Return the subscriptions beside that of the tracks."""
        node, topic = self._node, f"{self._prefix}camera_info"
        self._info = Follower(
            node, CameraInfo, topic, lambda m, _: self._infos.append(m), 10, backlog=True
        )
        self._measured = Follower(
            node,
            msg.TrackMeasurementArray,
            f"{node.resolve_topic_name(self.topic)}/measurements",
            lambda message, _: self._measurements.append(message),
            self._depth,
            backlog=node.settings.lossless,
        )
        return [self._info, self._measured]

    def receive(self, tracks: Any) -> Waiting:
        """Queue a `TrackArray`."""
        self._clock.advance(stamp := stamp_of(tracks.header))
        self.stamp, self.frame_id = stamp, tracks.header.frame_id
        self.waiting.append(Waiting(stamp, time.monotonic(), tracks, copy.copy(self._clock)))
        return self.waiting[-1]

    def measurements(self, frame: Waiting) -> Any:
        """Return the `TrackMeasurementArray` of a frame; None if it has not come."""
        return next(
            (m for m in reversed(self._measurements) if stamp_of(m.header) == frame.stamp), None
        )

    def awaits_measurements(self, frame: Waiting) -> bool:
        """Say whether those may yet come."""
        if self.measurements(frame) or not self._measured.publishers:
            return False
        return self._node.settings.lossless or time.monotonic() < frame.arrival + _MEASUREMENT_WAIT

    def boxes(self, frame: Waiting) -> list[TrackedBox]:
        """Return a frame's tracks. Without their measurements, all are taken to be measured."""
        given = self.measurements(frame)
        more = {one.id: (one.measured, _motion(one)) for one in given.tracks} if given else {}
        return [
            TrackedBox(
                t.id,
                box_of(t.box),
                named.label,
                t.state,
                *more.get(t.id, (True, None)),
                named.probability,
            )
            for t in frame.tracks.tracks
            for named in [t.vehicle_class]
        ]

    def camera(self, frame: Waiting) -> Camera:
        """Return the calibration at a frame, or raise `GeometryError` with the cause."""
        if not self._infos:
            raise NotYetError(f"there is no calibration: nothing came on {self.info_topic}")
        own = (info for info in reversed(self._infos) if stamp_of(info.header) == frame.stamp)
        given = self.measurements(frame)
        rectified = self._node.settings.rectified or bool(given and given.rectified)
        try:
            camera = Camera.from_info(next(own, self._infos[-1]), rectified=rectified)
        except InputError as error:
            raise GeometryError(str(error)) from error
        if camera is None or min(camera.size) <= 0:
            raise GeometryError("there is no calibration: camera_info holds zeros")
        _check_resolution(camera, frame.tracks.tracks)
        return camera

    def check_stamp(self, frame: Waiting) -> None:
        """Refuse a frame whose time cannot be told."""
        repeated, self._placed = frame.stamp == self._placed, frame.stamp
        if frame.clock.assumed or (repeated and not frame.stamp):
            raise GeometryError("the images have no stamps, so no velocity can be told")


def _motion(message: Any) -> ImageMotion | None:
    values = [getattr(message, name) for name in ImageMotion._fields]
    return ImageMotion(*values) if message.has_motion else None


def _check_resolution(camera: Camera, tracks: list[Any]) -> None:
    """Compare our bearings with the tracker's, which has seen the image and scaled them to it."""
    theirs = np.array([(t.bearing.x, t.bearing.y, t.bearing.z) for t in tracks]).reshape(-1, 3)
    ours = camera.rays([box_of(track.box).centre for track in tracks])
    apart = np.linalg.norm(ours - theirs, axis=1)[theirs.any(axis=1)]
    if (apart * camera.focal_length > _BEARING_PIXELS).any():
        raise GeometryError(
            f"the calibration is for another resolution ({camera.size[0]}x{camera.size[1]}) than "
            "the images, or `rectified` is not as the tracker has it"
        )
