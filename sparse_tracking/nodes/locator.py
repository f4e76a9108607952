"""`locator_node`: gives each track its place and velocity in metres."""

import collections
import functools
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from sensor_msgs.msg import CameraInfo
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from sparse_tracking import msg  # type: ignore[attr-defined]
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.view import parse_crop
from sparse_tracking.io.outputs.track_messages import box_of
from sparse_tracking.io.sources.encodings import stamp_of
from sparse_tracking.nodes import lockstep, parameters
from sparse_tracking.nodes.consumer import TrackConsumer
from sparse_tracking.nodes.following import Follower, Quality
from sparse_tracking.nodes.located_messages import Markers, located_track
from sparse_tracking.nodes.locator_settings import LocatorSettings
from sparse_tracking.nodes.managed import SUCCESS
from sparse_tracking.nodes.viewpoints import NotYetError, Viewpoints
from sparse_tracking.world.geometry.camera import Camera
from sparse_tracking.world.geometry.locator import Locator, Position, TrackedBox
from sparse_tracking.world.geometry.road import GeometryError, Viewpoint

_DEPTH = 10
_MOST_WAITING = 1000
_RETRY_SECONDS = 0.005
_BEARING_PIXELS = 3.0
"""By so much the tracker's bearing may differ from ours, for the same calibration."""


class LocatorNode(TrackConsumer):
    """Takes `tracks`, `camera_info` and TF, and gives `located_tracks` and `markers`.

    `options` are those of rclpy's `Node`.

    Raises:
        InputError: A parameter is unusable, or tf2_ros is needed and missing.
    """

    settings: LocatorSettings

    def __init__(self, name: str = "locator_node", **options: Any) -> None:
        super().__init__(name, **options)
        self.settings = parameters.adopt(self, LocatorSettings(), self._change)
        lossless = self.settings.lossless
        self._depth = lockstep.DEPTH if lossless else _DEPTH
        quality = Quality(True, lossless).profile(self._depth)
        self._located = self.create_publisher(msg.LocatedTrackArray, "located_tracks", quality)
        self._marker_topic = self.create_publisher(MarkerArray, "markers", _DEPTH)
        self._markers = Markers()
        self._viewpoints: Viewpoints | None = None
        self._waiting = collections.deque[tuple[float, Any]]()
        self._counts = {"located frames": 0, "frames without positions": 0, "unplaced boxes": 0}
        self._trouble, self._failing = "", False
        self._retry = self.create_timer(_RETRY_SECONDS, self._advance, clock=self.steady)
        self._retry.cancel()
        self.start()

    def configure(self) -> None:
        """Listen to TF, and forget any earlier tracks."""
        self._locator = Locator(parse_crop(self.settings.crop))
        self._viewpoints = Viewpoints(self, self.settings)
        self._stamp, self._located_stamp = 0, -1
        self._camera: Camera | str | None = None  # A text says why the calibration is of no use.

    def on_activate(self, state: Any) -> Any:
        """Subscribe."""
        self._info = Follower(self, CameraInfo, "camera_info", self._calibrate, 1, backlog=True)
        self.subscribe(self._receive, self._depth, self._info)
        return SUCCESS

    def on_deactivate(self, state: Any) -> Any:
        """Unsubscribe, and take the markers away."""
        super().on_deactivate(state)
        self._waiting.clear()
        self._retry.cancel()
        self._clear_markers()
        return SUCCESS

    def on_cleanup(self, state: Any) -> Any:
        """Stop listening to TF."""
        if self._viewpoints is not None:
            self._viewpoints.close()
        return SUCCESS

    def destroy_node(self) -> None:
        """Take the markers away."""
        if hasattr(self, "_markers") and self.context.ok():
            self._clear_markers()
        super().destroy_node()

    def _change(self, settings: LocatorSettings) -> None:
        self.settings = settings

    def _calibrate(self, info: Any, _: int | None) -> None:
        try:
            camera = Camera.from_info(info, rectified=self.settings.rectified)
        except InputError as error:
            self._camera = str(error)
            return
        usable = camera is not None and min(camera.size) > 0
        self._camera = camera if usable else "there is no calibration: camera_info holds zeros"

    def _receive(self, tracks: Any) -> None:
        assert self._viewpoints is not None
        stamp = stamp_of(tracks.header)
        if stamp < self._stamp:
            self._viewpoints.forget()
        self._stamp = stamp
        self._waiting.append((time.monotonic() + self.settings.transform_wait, tracks))
        self._advance()

    def _advance(self) -> None:
        """Answer the tracks in order, as far as their transforms have come or are overdue."""
        while self._waiting:
            deadline, tracks = self._waiting.popleft()
            boxes = [
                TrackedBox(t.id, box_of(t.box), t.vehicle_class.label, t.state)
                for t in tracks.tracks
            ]
            positions, _, unplaced, failure = self._locator.place(
                boxes, stamp_of(tracks.header), functools.partial(self._taken_by, tracks)
            )
            in_time = time.monotonic() < deadline and len(self._waiting) < _MOST_WAITING
            if isinstance(failure, NotYetError) and in_time:
                self._waiting.appendleft((deadline, tracks))
                self._retry.reset()
                return
            self._failing = failure is not None
            if failure:
                self._trouble = f"no positions: {failure}"
                self.warnings.warn("positions", self._trouble)
            if unplaced and not self._counts["unplaced boxes"]:
                self.get_logger().info(Locator.UNPLACED)
            self._counts["unplaced boxes"] += unplaced
            self._counts["frames without positions" if failure else "located frames"] += 1
            self._publish(tracks, positions)
        self._retry.cancel()

    def _taken_by(self, message: Any) -> tuple[Camera, Viewpoint]:
        assert self._viewpoints is not None
        if self._camera is None:
            raise NotYetError(f"there is no calibration: nothing came on {self._info.name}")
        if isinstance(self._camera, str):
            raise GeometryError(self._camera)
        viewpoint = self._viewpoints.at(message.header)
        _check_resolution(self._camera, message.tracks)
        stamp = stamp_of(message.header)
        repeated, self._located_stamp = stamp == self._located_stamp, stamp
        if repeated and not stamp:
            raise GeometryError("the images have no stamps, so no velocity can be told")
        return self._camera, viewpoint

    def _publish(self, tracks: Any, positions: Mapping[int, Position]) -> None:
        assert self._viewpoints is not None
        located = msg.LocatedTrackArray(
            header=Header(stamp=tracks.header.stamp, frame_id=self._viewpoints.frame),
            tracks=[located_track(t, positions[t.id]) for t in tracks.tracks if t.id in positions],
        )
        self._located.publish(located)
        if self._marker_topic.get_subscription_count():
            self._marker_topic.publish(self._markers.update(located, positions))

    def _clear_markers(self) -> None:
        header = Header(frame_id=self._viewpoints.frame if self._viewpoints else "")
        deletions = self._markers.update(msg.LocatedTrackArray(header=header), {})
        if deletions.markers:
            self._marker_topic.publish(deletions)

    def report(self) -> None:
        """Publish the counts, and why there are no positions if there are none."""
        if not self.followers:
            self.publish_status("not active", self._counts)
            return
        if silence := self.silence:
            self._clear_markers()
        troubles = ". Also: ".join(filter(None, (self._trouble, silence)))
        self.publish_status(troubles or "ok", self._counts, self.followers[0].name)
        if not self._failing:
            self._trouble = ""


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
