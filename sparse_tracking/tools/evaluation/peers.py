"""OpenCV's trackers behind our `init` and `update`, to measure against."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import cv2

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box, check_box
from sparse_tracking.imaging.images import Image
from sparse_tracking.io.outputs.drawing import to_picture
from sparse_tracking.io.sources.pictures import opencv_name
from sparse_tracking.tracking.result import TrackState

PEER_NAMES = ("nanotrack", "csrt", "kcf")


class PeerResult(NamedTuple):
    """A peer's box and state. `confidence` is NanoTrack's own score; 1 or 0 for the others."""

    box: Box
    confidence: float
    state: TrackState


class Peer:
    """One of `PEER_NAMES`. It is never restarted, and a failed update keeps the last box.

    Frames that are not 8-bit BGR, which is all that the peers take, are converted as for display.

    Args:
        name: Which tracker.
        weights: For NanoTrack, the folder with its backbone and head as ONNX files.
    """

    def __init__(self, name: str, weights: Path | None = None) -> None:
        if name not in PEER_NAMES:
            raise InputError(f"there is no peer {name!r}; choose from {', '.join(PEER_NAMES)}")
        self.name = name
        self._weights = weights
        self._tracker = self._create()
        self._box: Box | None = None

    def init(self, frame: Image, box: Iterable[float]) -> PeerResult:
        """Start on `box`, which OpenCV takes in whole pixels."""
        if self._box is not None:
            self._tracker = self._create()
        self._box = check_box(box, frame.shape)
        x, y, w, h = (round(value) for value in self._box)
        try:
            self._tracker.init(_as_bgr(frame), (x, y, max(w, 1), max(h, 1)))
        except cv2.error as error:
            raise InputError(f"{self.name} cannot start on {x},{y},{w},{h}: {error.err}") from error
        return PeerResult(self._box, 1.0, TrackState.TRACKING)

    def update(self, frame: Image) -> PeerResult:
        """Find the target in the next frame."""
        if self._box is None:
            raise InputError("call init before update")
        try:
            found, box = self._tracker.update(_as_bgr(frame))
        except cv2.error:
            found = False
        if not found:
            return PeerResult(self._box, 0.0, TrackState.LOST)
        self._box = Box(*map(float, box))
        confidence = self._tracker.getTrackingScore() if self.name == "nanotrack" else 1.0
        return PeerResult(self._box, float(confidence), TrackState.TRACKING)

    def _create(self) -> Any:
        kind = {"nanotrack": "TrackerNano", "csrt": "TrackerCSRT", "kcf": "TrackerKCF"}[self.name]
        if not hasattr(cv2, kind):
            raise InputError(
                f"this OpenCV has no {kind}: install opencv-contrib-python-headless in its place, "
                "as the extra [peers] does"
            )
        if self.name != "nanotrack":
            return getattr(cv2, kind).create()
        parameters = cv2.TrackerNano.Params()
        parameters.backbone, parameters.neckhead = map(opencv_name, nanotrack_files(self._weights))
        try:
            return cv2.TrackerNano.create(parameters)
        except cv2.error as error:
            raise InputError(f"{self._weights}: OpenCV cannot load it: {error.err}") from error


def nanotrack_files(folder: Path | None) -> tuple[Path, Path]:
    """Return NanoTrack's backbone and head in `folder`."""
    if folder is None:
        raise InputError("NanoTrack needs its weights: name their folder with --weights")
    backbone, head = (sorted(Path(folder).glob(f"*{part}*.onnx")) for part in ("backbone", "head"))
    if not backbone or not head:
        raise InputError(f"{folder}: NanoTrack's *backbone*.onnx and *head*.onnx are not there")
    return backbone[0], head[0]


def _as_bgr(frame: Image) -> Image:
    return frame if frame.ndim == 3 and frame.dtype == "uint8" else to_picture(frame)
