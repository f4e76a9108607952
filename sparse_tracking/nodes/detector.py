"""`detector_node`: finds moving things, and looks for the tracker's unseen targets."""

import dataclasses
from typing import Any

from sparse_tracking import msg  # type: ignore[attr-defined]
from sparse_tracking.detection.detector import Detector, DetectorSettings
from sparse_tracking.detection.messages import TrackHint
from sparse_tracking.imaging.boxes import LARGEST_BOX
from sparse_tracking.imaging.images import LONGEST_SIDE, Image
from sparse_tracking.nodes import parameters
from sparse_tracking.nodes.camera import CameraNode, CameraSettings
from sparse_tracking.sources.encodings import stamp_of
from sparse_tracking.sources.track_messages import detection_array, hint_of

_MOST_TRACK_BYTES = 2**20
_HINT_FRAMES = 30
"""Tracks are forgotten when the tracker has been silent for this many frames."""


@dataclasses.dataclass(frozen=True)
class DetectorNodeSettings(CameraSettings):
    """The parameters of `detector_node`."""

    detector: DetectorSettings = dataclasses.field(default_factory=DetectorSettings)


class DetectorNode(CameraNode[DetectorNodeSettings]):
    """Takes `image` and `tracks`, and gives `detections`. `options` are those of rclpy's `Node`.

    Raises:
        InputError: A parameter is unusable.
    """

    def __init__(self, name: str = "detector_node", **options: Any) -> None:
        super().__init__(name, **options)
        self._detector = Detector()
        self._change(parameters.adopt(self, DetectorNodeSettings(), self._change))
        self._detections = self.create_result_publisher(msg.DetectionArray, "detections")
        self.start()

    def prepare(self) -> None:
        """Forget the background."""
        self._detector.reset()
        self._hints: list[TrackHint] = []
        self._hint_age = self._found = 0

    def connect(self) -> None:
        """Subscribe to the tracks."""
        self.follow_peer(msg.TrackArray, "tracks", 1, _MOST_TRACK_BYTES)

    def hear(self, message: Any) -> None:
        """Keep the tracks for the next frame."""
        self._hints = [hint for hint in map(hint_of, message.tracks) if hint and _is_sane(hint)]
        self._hint_age = 0

    def process(self, header: Any, image: Image) -> None:
        """Publish the frame's detections."""
        self._hint_age += 1
        if self._hint_age > _HINT_FRAMES:
            self._hints = []
        detections = self._detector.detect(image, stamp_of(header), self._hints)
        self._found = len(detections)
        self._detections.publish(detection_array(msg, header, detections))

    def figures(self) -> dict[str, object]:
        """Return the detections in the last frame, and the tracks that are looked for."""
        unseen = sum(hint.state != msg.Track.TRACKING for hint in self._hints)
        return {"detections": self._found, "unseen tracks": unseen}

    def _change(self, settings: DetectorNodeSettings) -> None:
        self.settings, self._detector.settings = settings, settings.detector


def _is_sane(hint: TrackHint) -> bool:
    bounded = all(abs(value) <= LARGEST_BOX * LONGEST_SIDE for value in hint.box)
    return bounded and min(hint.box.w, hint.box.h) > 1e-3
