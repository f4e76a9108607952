"""`detector_node`: finds targets by motion or by a network, and looks for the unseen ones."""

from typing import Any

from sparse_tracking import msg  # type: ignore[attr-defined]
from sparse_tracking.detection.detector import Detector
from sparse_tracking.detection.messages import Detection, ObjectDetector, TileDetections, TrackHint
from sparse_tracking.detection.network import open_network
from sparse_tracking.detection.viewed import Viewed
from sparse_tracking.imaging.boxes import LARGEST_BOX
from sparse_tracking.imaging.images import LONGEST_SIDE, Image
from sparse_tracking.imaging.view import View
from sparse_tracking.io.outputs.track_messages import detection_array, hint_of
from sparse_tracking.io.sources.encodings import stamp_of
from sparse_tracking.nodes import parameters
from sparse_tracking.nodes.camera import CameraNode
from sparse_tracking.nodes.detector_settings import DetectorNodeSettings
from sparse_tracking.nodes.network import NetworkThread

_MOST_TRACK_BYTES = 2**20
_HINT_FRAMES = 30
"""Tracks are forgotten when the tracker has been silent for this many frames."""


class DetectorNode(CameraNode[DetectorNodeSettings]):
    """Takes `image` and `tracks`, and gives `detections`. `options` are those of rclpy's `Node`.

    With a `network` it gives `network_detections` too, from a thread of its own; with `net.tiles`
    it gives `tile_detections` in their place.

    Raises:
        InputError: A parameter, the mask or the network is unusable.
    """

    def __init__(self, name: str = "detector_node", **options: Any) -> None:
        super().__init__(name, **options)
        self._detector: Detector | None = None
        self._network: NetworkThread | None = None
        self._change(parameters.adopt(self, DetectorNodeSettings(), self._change))
        self._detections = self.create_result_publisher(msg.DetectionArray, "detections")
        if self.settings.network and self.settings.net.tiles:
            self._looks = self.create_result_publisher(msg.TileDetectionArray, "tile_detections")
        elif self.settings.network:
            self._looks = self.create_result_publisher(msg.DetectionArray, "network_detections")
        self.start()

    def destroy_node(self) -> None:
        """Stop the network."""
        self._close_network()
        super().destroy_node()

    def prepare(self) -> None:
        """Forget the background, and load the network."""
        settings = self.settings
        self._detector = Detector(settings.detector, View(settings))
        self._hints: list[TrackHint] = []
        self._hint_age = self._found = 0
        self._close_network()
        if settings.network:
            self._network = NetworkThread(
                self._open_network, self._publish_look, lossless=settings.lossless
            )
            self._network.rate = settings.network_rate

    def connect(self) -> None:
        """Subscribe to the tracks."""
        self.follow_peer(msg.TrackArray, "tracks", self._hear, 1, _MOST_TRACK_BYTES)

    def process(self, header: Any, image: Image) -> None:
        """Publish the frame's detections, and leave the frame for the network."""
        assert self._detector is not None
        network, settings = self._network, self.settings
        due = not settings.lossless or self.index % settings.detect_every == settings.first_detected
        if network is None and not due:
            return
        if network is not None and due:
            network.offer(header, image, self.index)
        self._hint_age += 1
        if self._hint_age > _HINT_FRAMES:
            self._hints = []
        detections = self._detector.detect(
            image, stamp_of(header), self._hints, beside_network=network is not None
        )
        self._found = len(detections)
        self._detections.publish(detection_array(msg, header, detections))

    def diagnose(self) -> tuple[dict[str, object], str]:
        """Return the last frame's detections, the tracks looked for, and how the network fares."""
        unseen = sum(hint.state != msg.Track.TRACKING for hint in self._hints)
        figures, trouble = self._network.report() if self._network else ({}, "")
        return {"detections": self._found, "unseen tracks": unseen, **figures}, trouble

    def _hear(self, message: Any) -> None:
        self._hints = [hint for hint in map(hint_of, message.tracks) if hint and _is_sane(hint)]
        self._hint_age = 0

    def _open_network(self) -> ObjectDetector:
        return Viewed(open_network(self.settings.network, self.settings.net), View(self.settings))

    def _publish_look(self, header: Any, detections: list[Detection]) -> None:
        message = detection_array(msg, header, detections)
        if self.settings.net.tiles:
            # The whole frame's passes go the same way, as two topics would not keep their order.
            message = msg.TileDetectionArray(header=header, detections=message.detections)
            if isinstance(detections, TileDetections):
                x, y, width, height = map(float, detections.region)
                message.region = msg.BoundingBox(x=x, y=y, width=width, height=height)
        if self.active:
            self._looks.publish(message)

    def _close_network(self) -> None:
        if self._network is not None:
            self._network.close()
            self._network = None

    def _change(self, settings: DetectorNodeSettings) -> None:
        self.settings = settings
        if self._detector is not None:
            self._detector.settings = settings.detector
        if self._network is not None:
            self._network.rate = settings.network_rate


def _is_sane(hint: TrackHint) -> bool:
    bounded = all(abs(value) <= LARGEST_BOX * LONGEST_SIDE for value in hint.box)
    return bounded and min(hint.box.w, hint.box.h) > 1e-3
