"""`locator_node`: one list of objects in metres, from any cameras' tracks and range sensors."""

import dataclasses
import functools
import time
from typing import Any

from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from sparse_tracking import msg  # type: ignore[attr-defined]
from sparse_tracking.clock import SECOND, Interval
from sparse_tracking.imaging.view import parse_crop
from sparse_tracking.io.outputs.track_messages import box_of
from sparse_tracking.nodes import located_messages, lockstep, parameters
from sparse_tracking.nodes.camera_input import CameraInput, Waiting
from sparse_tracking.nodes.consumer import TrackConsumer
from sparse_tracking.nodes.following import Quality
from sparse_tracking.nodes.locator_settings import LocatorSettings, names_in
from sparse_tracking.nodes.managed import SUCCESS
from sparse_tracking.nodes.range_input import RangeInput
from sparse_tracking.nodes.viewpoints import NotYetError, Viewpoints
from sparse_tracking.world.geometry.camera import Camera
from sparse_tracking.world.geometry.road import Viewpoint
from sparse_tracking.world.objects.locator import Locator
from sparse_tracking.world.objects.results import Objects, Placement, SensorState

_DEPTH = 10
_MOST_WAITING = 1000
_RETRY_SECONDS = 0.005
_LONGEST_PAUSE = 0.15
"""Seconds after which `objects` is published again, though no frame has come."""


class LocatorNode(TrackConsumer):
    """Takes `tracks`, `camera_info`, ranges and TF, and gives `objects` and `located_tracks`.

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
        namespaces = names_in(self.settings.cameras) or [""]
        self._cameras = [CameraInput(self, namespace, self._depth) for namespace in namespaces]
        self._ranges = [RangeInput(self, topic) for topic in names_in(self.settings.range_topics)]
        self._object_topic = self.create_publisher(msg.WorldObjectArray, "objects", quality)
        self._obstacle_topic = self.create_publisher(PointCloud2, "obstacles", _DEPTH)
        self._marker_topic = self.create_publisher(MarkerArray, "markers", _DEPTH)
        self._markers = located_messages.Markers()
        self._viewpoints: Viewpoints | None = None
        self._counts = {"located frames": 0, "frames without positions": 0, "unplaced boxes": 0}
        self._failures: dict[str, str] = {}  # Since the last report, by camera.
        self._retry = self.create_timer(_RETRY_SECONDS, self._advance, clock=self.steady)
        self._retry.cancel()
        self.create_timer(_LONGEST_PAUSE / 3, self._keep_publishing, clock=self.steady)
        self.start()

    def configure(self) -> None:
        """Listen to TF, and forget any earlier tracks."""
        self._locator = Locator()
        for camera in self._cameras:
            camera.reset()
            self._locator.add_camera(camera.name, parse_crop(self.settings.crop))
        self._viewpoints = Viewpoints(self, self.settings)
        self._objects = self._listed()
        self._framed = self._published = time.monotonic()

    def on_activate(self, state: Any) -> Any:
        """Subscribe."""
        for camera in self._cameras:
            take = functools.partial(self._receive, camera)
            self.subscribe(take, self._depth, *camera.subscribe(), topic=camera.topic)
        self.followers += self._ranges
        return SUCCESS

    def on_deactivate(self, state: Any) -> Any:
        """Unsubscribe, and take the markers away."""
        super().on_deactivate(state)
        for camera in self._cameras:
            camera.waiting.clear()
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

    def _receive(self, camera: CameraInput, tracks: Any) -> None:
        assert self._viewpoints is not None
        if camera.receive(tracks).clock.interval is Interval.RESTART:
            self._viewpoints.forget()
        self._advance()

    def _advance(self) -> None:
        """Place the frames in the order of their stamps, as far as all is here or is overdue."""
        while busy := [camera for camera in self._cameras if camera.waiting]:
            # Frames of one stamp go in the order of the cameras' topics, as a bag's do in `track`.
            busy.sort(key=lambda camera: (camera.waiting[0].stamp, camera.info_topic))
            # Live, a camera that waits for its transform does not hold up the others.
            if not any(map(self._try, busy[:1] if self.settings.lossless else busy)):
                self._retry.reset()
                return
        self._retry.cancel()

    def _try(self, camera: CameraInput) -> bool:
        """Place a camera's oldest frame, unless it is to wait."""
        assert self._viewpoints is not None
        frame = camera.waiting[0]
        in_time = time.monotonic() < frame.arrival + self.settings.transform_wait
        in_time &= len(camera.waiting) < _MOST_WAITING
        if in_time and (camera.awaits_measurements(frame) or self._awaits_others(frame)):
            return False
        posed = [one for one in self._cameras if one.frame_id]
        for scan in (scan for sensor in self._ranges for scan in sensor.scans()):
            for one in posed:
                mount = self._viewpoints.mount(one.frame_id, scan.frame_id, scan.scan.stamp)
                self._locator.add_scan(dataclasses.replace(scan.scan, mount=mount, camera=one.name))
        given = camera.measurements(frame)
        if given and given.picture.width > 0:
            self._locator.add_camera(camera.name, box_of(given.picture))
        placement = self._locator.place(
            camera.boxes(frame),
            frame.stamp,
            functools.partial(self._taken_by, camera, frame),
            camera=camera.name,
            clock=frame.clock,
            blind=given.fault if given else "",
        )
        if isinstance(placement.failure, NotYetError) and in_time:
            return False
        camera.waiting.popleft()
        self._count(camera, placement)
        self._publish(camera, frame.tracks, placement)
        return True

    def _awaits_others(self, frame: Waiting) -> bool:
        """Say whether a lossless replay still lacks what is older than a frame."""
        ranges = any(sensor.stamp < frame.stamp for sensor in self._ranges)
        cameras = any(not one.waiting and one.stamp < frame.stamp for one in self._cameras)
        return self.settings.lossless and (ranges or cameras)

    def _taken_by(self, camera: CameraInput, frame: Waiting) -> tuple[Camera, Viewpoint]:
        assert self._viewpoints is not None
        taken = camera.camera(frame), self._viewpoints.at(frame.tracks.header)
        camera.check_stamp(frame)
        return taken

    def _count(self, camera: CameraInput, placement: Placement) -> None:
        if placement.failure:
            whose = f" from {camera.name}" * (len(self._cameras) > 1)
            self._failures[camera.name] = f"no positions{whose}: {placement.failure}"
            self.warnings.warn(f"positions of {camera.name}", self._failures[camera.name])
        if placement.unplaced and not self._counts["unplaced boxes"]:
            self.get_logger().info(Locator.UNPLACED)
        self._counts["unplaced boxes"] += placement.unplaced
        self._counts["frames without positions" if placement.failure else "located frames"] += 1

    def _publish(self, camera: CameraInput, tracks: Any, placement: Placement) -> None:
        assert self._viewpoints is not None
        header = Header(stamp=tracks.header.stamp, frame_id=self._viewpoints.frame)
        placed = [(t, at) for t in tracks.tracks if (at := placement.positions.get(t.id))]
        located = [located_messages.located_track(*pair) for pair in placed]
        camera.located.publish(msg.LocatedTrackArray(header=header, tracks=located))
        self._objects, self._framed = self._listed(), time.monotonic()
        header = self._publish_objects(self._objects)
        if self._objects.valid and self._obstacle_topic.get_subscription_count():
            self._obstacle_topic.publish(located_messages.obstacles(header, self._objects))
        if self._marker_topic.get_subscription_count():
            shown = [(t.id, t.state, t.vehicle_class.label, at) for t, at in placed]
            if len(self._cameras) > 1:
                shown = [(one.id, one.state, one.label, one.position) for one in self._objects]
            self._marker_topic.publish(self._markers.update(header, shown))

    def _now(self) -> Objects:
        """Return the objects, moved on by the time since the last frame."""
        if not any(camera.frame_id or camera.stamp for camera in self._cameras):
            return self._listed(self.get_clock().now().nanoseconds)
        return self._listed(self._objects.stamp + round((time.monotonic() - self._framed) * SECOND))

    def _listed(self, stamp: int | None = None) -> Objects:
        """Return the locator's objects, and among the sensors those that it has no scan of."""
        objects = self._locator.objects(stamp)
        known = {sensor.name for sensor in objects.sensors}
        unheard = (one for one in self._ranges if one.name not in known)
        objects.sensors += tuple(SensorState(one.name, False, one.trouble) for one in unheard)
        return objects

    def _keep_publishing(self) -> None:
        overdue = self.followers and time.monotonic() - self._published > _LONGEST_PAUSE
        if overdue and not self.settings.lossless:
            self._publish_objects(self._now())

    def _publish_objects(self, objects: Objects) -> Any:
        assert self._viewpoints is not None
        message = located_messages.object_array(self._viewpoints.frame, objects)
        self._object_topic.publish(message)
        self._published = time.monotonic()
        return message.header

    def _clear_markers(self) -> None:
        header = Header(frame_id=self._viewpoints.frame if self._viewpoints else "")
        if (deletions := self._markers.update(header, [])).markers:
            self._marker_topic.publish(deletions)

    def report(self) -> None:
        """Publish the counts, and why a sensor's data are not in the list if they are not."""
        if not self.followers:
            self.publish_status("not active", self._counts)
            return
        if silence := self.silence:
            self._clear_markers()
        objects = self._objects if self.settings.lossless else self._now()
        left_out = [*self._locator.troubles, *filter(None, (one.trouble for one in self._ranges))]
        for trouble in self._locator.troubles:
            self.warnings.warn(trouble[:40], trouble)
        said = " ".join([*self._failures.values(), *left_out])
        unsaid = [s for s in objects.sensors if not s.valid and s.reason not in said]
        troubles = [*self._failures.values(), silence, *left_out]
        troubles += [f"{sensor.name}: {sensor.reason}" for sensor in unsaid]
        ages = {f"age of {sensor.name} (s)": f"{sensor.age:.2f}" for sensor in objects.sensors}
        text = ". Also: ".join(filter(None, troubles)) or "ok"
        self.publish_status(
            text, self._counts | ages, self.followers[0].name, failed=not objects.valid
        )
        self._failures.clear()
