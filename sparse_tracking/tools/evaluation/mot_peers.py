"""Trackers of detections alone, from Roboflow's `trackers`, on our detector's schedule."""

import collections
import importlib.util
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparse_tracking.detection.messages import Detection
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import Image
from sparse_tracking.io.outputs.drawing import to_picture
from sparse_tracking.tracking.recognition.verdict import VehicleClass
from sparse_tracking.tracking.result import TrackState

MOT_PEER_NAMES = ("bytetrack", "ocsort", "botsort")

THRESHOLD = 0.45
"""The score from which a detection is confident. Their own 0.6 and 0.7 suit stronger networks."""


class BoxResult(NamedTuple):
    """A peer's track. Its confidence and label are those of its last detection."""

    box: Box
    confidence: float
    state: TrackState
    vehicle_class: VehicleClass


class _Observation(NamedTuple):
    frame: int
    detection: Detection
    velocity: NDArray[np.float64]


def check_installed() -> None:
    """Say how to get the peers, if they are missing."""
    if importlib.util.find_spec("trackers") is None:
        raise InputError(
            "ByteTrack, OC-SORT and BoT-SORT need the package trackers: "
            "pip install 'trackers>=2.6', as the extra [mot-peers] does"
        )


class MotPeer:
    """One of `MOT_PEER_NAMES`.

    It is updated on the detected frames alone, as if they were the whole video: an update with no
    detections would count as a miss. Between them its boxes go on at constant velocity.

    Args:
        name: Which tracker.
        rate: Detected frames a second.
        delay: How many frames after its own a detection can first affect the result.
    """

    def __init__(self, name: str, rate: float, delay: int) -> None:
        check_installed()
        import supervision
        import trackers

        self._tracker: Any
        shared: dict[str, Any] = {"frame_rate": rate, "high_conf_det_threshold": THRESHOLD}
        if name == "ocsort":
            self._tracker = trackers.OCSORTTracker(**shared)
        else:
            kind = trackers.ByteTrackTracker if name == "bytetrack" else trackers.BoTSORTTracker
            self._tracker = kind(track_activation_threshold=THRESHOLD, **shared)
        self._table: Any = supervision.Detections
        self._sees_frames = name == "botsort"  # To make up for the camera's motion.
        self._delay = delay
        self._latest: dict[int, _Observation] = {}
        self._waiting: collections.deque[tuple[int, dict[int, _Observation]]] = collections.deque()
        self._shown: dict[int, _Observation] = {}

    def detected(self, index: int, image: Image, detections: Sequence[Detection]) -> None:
        """Take what was found in frame `index`."""
        boxes = np.array([found.box for found in detections], np.float64).reshape(-1, 4)
        table = self._table(
            xyxy=np.c_[boxes[:, :2], boxes[:, :2] + boxes[:, 2:]],
            confidence=np.array([found.score for found in detections], np.float64),
            data={"place": np.arange(len(detections))},
        )
        tracked = self._tracker.update(table, to_picture(image) if self._sees_frames else None)
        seen = {}
        for place, name in zip(tracked.data.get("place", ()), tracked.tracker_id, strict=True):
            if name >= 0:  # Theirs count from 0, and are -1 until a track is confirmed.
                seen[int(name) + 1] = self._observation(int(name) + 1, index, detections[place])
        self._latest.update(seen)
        self._waiting.append((index + self._delay, seen))

    def tracks(self, index: int) -> dict[int, BoxResult]:
        """Return the tracks in frame `index` by id, from the detections that have arrived."""
        while self._waiting and self._waiting[0][0] <= index:
            self._shown = self._waiting.popleft()[1]
        results = {}
        for name, (frame, found, velocity) in self._shown.items():
            x, y = found.box.centre + velocity * (index - frame)
            box = Box.around(x, y, found.box.w, found.box.h)
            results[name] = BoxResult(
                box, found.score, TrackState.TRACKING, VehicleClass(found.label)
            )
        return results

    def _observation(self, name: int, index: int, found: Detection) -> _Observation:
        last = self._latest.get(name)
        if last is None:
            return _Observation(index, found, np.zeros(2))
        step = np.subtract(found.box.centre, last.detection.box.centre)
        return _Observation(index, found, step / (index - last.frame))
