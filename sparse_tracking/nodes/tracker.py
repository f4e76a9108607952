"""`tracker_node`: keeps the tracks of one camera."""

import collections
import dataclasses
import time
import types
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PointStamped, Vector3
from sensor_msgs.msg import CameraInfo
from sensor_msgs.msg import Image as ImageMessage

from sparse_tracking import msg, srv  # type: ignore[attr-defined]
from sparse_tracking.api.settings import tracker_factory
from sparse_tracking.api.tracks import Tracks
from sparse_tracking.detection.messages import Detection, TileDetections
from sparse_tracking.detection.network.settings import NetworkSettings
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box, check_box
from sparse_tracking.imaging.images import LONGEST_SIDE, Image
from sparse_tracking.imaging.view import View, parse_crop
from sparse_tracking.io.outputs.annotator import Annotator
from sparse_tracking.io.outputs.track_messages import box_of, detection_of, track_array
from sparse_tracking.io.sources.encodings import stamp_of
from sparse_tracking.nodes import parameters
from sparse_tracking.nodes.bearings import bearings
from sparse_tracking.nodes.camera import CameraNode
from sparse_tracking.nodes.detector_watch import DetectorWatch
from sparse_tracking.nodes.images import to_message
from sparse_tracking.nodes.tracker_settings import TrackerNodeSettings
from sparse_tracking.nodes.turns import ReplaySchedule
from sparse_tracking.settings import Settings, override
from sparse_tracking.tracking.multi.manager import TrackManager
from sparse_tracking.tracking.multi.report import TrackReport
from sparse_tracking.tracking.multi.settings import ManagerSettings
from sparse_tracking.tracking.result import TrackState
from sparse_tracking.tracking.settings import TrackerSettings, resolve
from sparse_tracking.tracking.single.tracker import Tracker
from sparse_tracking.world.geometry.camera import is_rectified

_TYPES = types.SimpleNamespace(**vars(msg), Vector3=Vector3)
_MOST_DETECTION_BYTES = 2**16
_CLICKABLE_SECONDS = 2.0
_LATE, _OTHER_CLOCK = 1.0, 60.0
"""Seconds of age from which a frame is late, and from which its stamp is of another clock."""
_PROMPT_SHARE = 1 / 3
"""Of a frame's time, spent before publishing. Steps after that add nothing to the latency."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class _Detectors(Settings):
    net: NetworkSettings = dataclasses.field(default_factory=NetworkSettings)


class TrackerNode(CameraNode[TrackerNodeSettings]):
    """Takes `image` and `detections`, and gives `tracks`. `options` are those of rclpy's `Node`.

    Raises:
        InputError: A parameter, the mask or the gallery is unusable.
    """

    def __init__(self, name: str = "tracker_node", **options: Any) -> None:
        super().__init__(name, **options)
        self._manager: TrackManager | None = None
        self._tracker_settings = resolve(parameters.given_for(self, TrackerSettings()))
        parameters.declare(self, self._tracker_settings, live=False)
        # It is the detector's parameter, and tells lossless replay which topic to wait for.
        self._tiled = override(_Detectors(), parameters.given_for(self, _Detectors())).net.tiles > 0
        defaults = TrackerNodeSettings()
        self._first_box = _parse_box(parameters.given_for(self, defaults).get("initial_box", ""))
        if self._first_box is not None:
            defaults = TrackerNodeSettings(keeper=ManagerSettings(start_from_detections=False))
        self._change(parameters.adopt(self, defaults, self._change, gallery=self._read_gallery))
        self._tracks = self.create_result_publisher(msg.TrackArray, "tracks")
        beside = f"{self.resolve_topic_name('tracks')}/measurements"
        self._measurements = self.create_result_publisher(msg.TrackMeasurementArray, beside)
        self._debug_image = self.create_publisher(ImageMessage, "debug_image", 1)
        self.create_subscription(PointStamped, "clicked_point", self._click, 4)
        self.create_service(srv.StartTrack, "start_track", self._start_track)
        self.create_service(srv.StopTrack, "stop_track", self._stop_track)
        self.start()

    def prepare(self) -> None:
        """Read the gallery, compile the model, end all tracks and ask for `initial_box`."""
        settings = self.settings
        if self._manager is None:
            self._manager = TrackManager(self._factory(settings), settings.keeper, View(settings))
        self._manager.reset()
        if self._first_box is not None:
            self._manager.start_track(self._first_box)
        self._annotator = Annotator(enlarge=False)
        self._frame_id, self._noted = "", 0
        self._camera_info: Any = None
        self._latest, self._detectors = Tracks(), DetectorWatch()
        self._heard: dict[str, tuple[float, list[Detection]]] = {}

    def connect(self) -> None:
        """Subscribe to the detections and the calibration."""
        settings = self.settings
        if settings.use_detections:
            # As in `Pipeline`: the schedule is the network's alone, where there is one.
            slow = ReplaySchedule(
                settings.detect_every, settings.detect_delay, settings.first_detected
            )
            prompt = ReplaySchedule(1, min(settings.detect_delay, 1))
            self._follow_detections("detections", "", prompt if settings.network else slow)
            for topic, tiled in (("network_detections", False), ("tile_detections", True)):
                awaited = settings.network and tiled == self._tiled
                self._follow_detections(topic, "network", slow if awaited else None, tiled=tiled)
        self.follow(CameraInfo, "camera_info", self._calibrate, 1, backlog=True)

    def patience(self) -> float:
        """Return `detection_wait`."""
        return self.settings.detection_wait

    def process(self, header: Any, image: Image) -> None:
        """Publish the frame's tracks; then its picture, if anyone is looking."""
        share = 0.0 if self.settings.lossless else self.settings.time_share
        manager, began = self._active_manager, time.perf_counter()
        budget, stamp = share * self.health.period, stamp_of(header)
        read = self.settings.lossless or self._measurements.get_subscription_count() > 0
        manager.measures_motion = read and self._camera_info is not None
        reports = manager.update(image, stamp, _PROMPT_SHARE * budget or None)
        while len(notes := list(manager.clock.notes.values())) > self._noted:
            self.get_logger().warning(notes[self._noted])
            self._noted += 1
        tracks = Tracks.of(reports, stamp, image.shape)
        message = track_array(_TYPES, header, tracks, self.health.rate)
        if self._camera_info is not None and tracks:
            self._add_bearings(message, tracks, image.shape)
        self.fault = manager.blindness or self._fault_of_timing(header, manager.clock.time)
        if read:
            self._publish_measurements(header, reports)
        self._tracks.publish(message)
        self._latest, self._frame_id = tracks, header.frame_id
        if self._debug_image.get_subscription_count():
            self._debug_image.publish(to_message(self._annotator.draw(image, tracks), header))
        manager.catch_up(began + budget - time.perf_counter())

    def diagnose(self) -> tuple[dict[str, object], str]:
        """Return the tracks in each state, the detections of no use, and any trouble."""
        states = collections.Counter(track.state for track in self._latest)
        manager = self._active_manager
        figures: dict[str, object] = {
            **{f"{state.value} tracks": states[state] for state in TrackState},
            "unserved tracks": manager.unserved,
            **{f"{why} detections": count for why, count in manager.counts.items()},
        }
        # Its trouble is about the last few frames, which may be long ago.
        return figures, manager.trouble if self.health.silence < self.settings.timeout else ""

    @property
    def _active_manager(self) -> TrackManager:
        if self._manager is None or not self.active:
            raise InputError(f"{self.get_fully_qualified_name()} is not active")
        return self._manager

    @property
    def _rectified(self) -> bool:
        return self.settings.rectified or is_rectified(self.image_topic)

    def _fault_of_timing(self, header: Any, now: int) -> str:
        """Return that the frames are late, or that a detector is; or nothing."""
        if self.settings.lossless:
            return ""
        if _LATE < (age := self.age_of(header) or 0.0) < _OTHER_CLOCK:
            return f"the frames are {age:.1f} s late"
        for topic, peer in self.peers.items():
            if peer.publishers and topic != "detections":
                self._detectors.expect(topic)
        return self._detectors.fault(now)

    def _publish_measurements(self, header: Any, reports: list[TrackReport]) -> None:
        settings, fault = self.settings, self.fault
        if settings.keeper.start_from_detections and not settings.lossless:
            fault = fault or self._detectors.unheard(beside_tracks=bool(reports))
        message = msg.TrackMeasurementArray(header=header, fault=fault, rectified=self._rectified)
        if crop := parse_crop(settings.crop):
            sides = zip(("x", "y", "width", "height"), map(float, crop), strict=True)
            message.picture = msg.BoundingBox(**dict(sides))
        for track in reports:
            motion = {"has_motion": True, **track.motion._asdict()} if track.motion else {}
            message.tracks.append(
                msg.TrackMeasurement(id=track.id, measured=track.measured, **motion)
            )
        self._measurements.publish(message)

    def _change(self, settings: TrackerNodeSettings) -> None:
        self.settings = settings
        if self._manager is not None:
            self._manager.settings = settings.keeper

    def _factory(self, settings: TrackerNodeSettings) -> Callable[[], Tracker]:
        model, seed, gallery = settings.model, settings.seed, settings.gallery
        return tracker_factory(model, seed, gallery, self._tracker_settings)

    def _read_gallery(self, settings: TrackerNodeSettings) -> None:
        if self._tracker_settings.recognition.simultaneous:
            raise InputError(
                "with recognition.simultaneous the gallery is part of the model; start the node "
                "again to change it"
            )
        make_tracker = self._factory(settings)
        if self._manager is not None:
            self._manager.change_gallery(make_tracker)

    def _follow_detections(
        self, topic: str, source: str, schedule: ReplaySchedule | None, *, tiled: bool = False
    ) -> None:
        def hear(message: Any) -> None:
            if schedule is None and self.settings.lossless:
                names = "`network` and `net.tiles`" if tiled or self._tiled else "`network`"
                text = f"lossless replay does not wait for {topic}: set {names} on this node too"
                self.warnings.warn("unscheduled", text)
            detections = list(map(detection_of, message.detections))
            if tiled and message.region.width > 0:
                detections = TileDetections(detections, box_of(message.region))
            if not self._heard:  # The same node's network may not have been discovered yet.
                for peer in self.peers.values():
                    peer.refresh()
            self._detectors.hear(topic, self._active_manager.clock.time)
            self._heard[source] = time.monotonic(), detections
            self._active_manager.add_detections(stamp_of(message.header), detections, source)

        kind = msg.TileDetectionArray if tiled else msg.DetectionArray
        self.follow_peer(kind, topic, hear, 4, _MOST_DETECTION_BYTES, schedule)

    def _calibrate(self, info: Any, _: int | None) -> None:
        self._camera_info = info

    def _add_bearings(self, message: Any, tracks: Tracks, shape: tuple[int, ...]) -> None:
        centres = [track.box.centre for track in tracks]
        try:
            rays = bearings(self._camera_info, centres, shape, rectified=self._rectified)
        except InputError as error:
            self.warnings.warn("bearing", f"tracks have no bearing: {error}")
            return
        for track, (x, y, z) in zip(message.tracks, rays.tolist(), strict=True):
            track.bearing = Vector3(x=x, y=y, z=z)

    def _start_track(self, request: Any, response: Any) -> Any:
        stamp = stamp_of(types.SimpleNamespace(stamp=request.stamp))
        try:
            response.id = self._active_manager.start_track(box_of(request.box), stamp or None)
            response.success = True
        except InputError as error:
            response.message = str(error)
        return response

    def _stop_track(self, request: Any, response: Any) -> Any:
        try:
            self._active_manager.stop_track(request.id)
            response.success = True
        except InputError as error:
            response.message = str(error)
        return response

    def _click(self, click: Any) -> None:
        try:
            manager = self._active_manager
            # RViz publishes places in the world under the same topic name.
            if click.header.frame_id not in ("", self._frame_id) and self._frame_id:
                raise InputError(
                    f"it is in frame {click.header.frame_id!r}, not the image's {self._frame_id!r}"
                )
            x, y = click.point.x, click.point.y
            under = [t for t in self._latest if t.state == "tracking" and _holds(t.box, x, y)]
            if track := min(under, key=lambda one: one.box.size, default=None):
                track_id = manager.start_track(track.box, replacing=track.id)
            else:
                track_id = manager.start_track(self._box_at(x, y))
        except InputError as error:
            self.warnings.warn("click", f"ignored a clicked point: {error}")
        else:
            self.get_logger().info(f"a clicked point started track {track_id}")

    def _box_at(self, x: float, y: float) -> Box:
        """Return the smallest detection around the point, or else a square."""
        since = time.monotonic() - _CLICKABLE_SECONDS
        recent = (d for when, found in self._heard.values() if when > since for d in found)
        boxes = (detection.box for detection in recent if not detection.track_id)
        around = (b for b in boxes if _holds(b, x, y))
        side = self.settings.click_size
        return min(around, key=lambda box: box.size, default=Box.around(x, y, side, side))


def _holds(box: Box, x: float, y: float) -> bool:
    return 0 <= x - box.x < box.w and 0 <= y - box.y < box.h


def _parse_box(given: object) -> Box | None:
    words = str(given).strip("[]() ").replace(",", " ").split()
    if not words:
        return None
    try:
        return check_box(words, (LONGEST_SIDE, LONGEST_SIDE))  # type: ignore[arg-type]
    except InputError as error:
        raise InputError(f"initial_box: {error}") from error
