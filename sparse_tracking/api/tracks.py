"""Tracks as `MultiTracker` returns them."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sparse_tracking.detection.messages import Detection
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.flow import FrameTexture
from sparse_tracking.tracking.recognition.verdict import VehicleClass
from sparse_tracking.tracking.result import Indicators, TrackState
from sparse_tracking.world.objects.results import Placement, Position

if TYPE_CHECKING:
    from sparse_tracking.tracking.multi.report import TrackReport


@dataclasses.dataclass(frozen=True)
class Track:
    """One target in one frame.

    Attributes:
        id: From 1. It stays with the target and is never used again.
        box: `x, y, w, h` in pixels.
        label: Its class so far; empty if nothing has named it.
        state: Tracking, coasting or lost. A `tracking` box is of a target in sight: it is measured,
            or predicted between two measurements.
        confidence: 0..1, how sure the tracker is that the box is on the target.
        label_probability: 0..1, that of `label`.
        velocity: Of the box's centre, in pixels a frame.
        age: Frames since the track started.
        position: Its place and velocity in metres; None where that is not known.
        manual: Whether a user started it, so that it lasts until it is stopped.
        corners: Four `x, y`, clockwise from the top left. They turn with a track from a box.
        occluded_share: 0..1, the share of the target that is hidden; NaN if not measured.
        indicators: The parts of the visual tracker's confidence; NaN if not measured.
        labels: The classes that it may be of.
        probabilities: That of each of `labels`.
    """

    id: int
    box: Box
    label: str
    state: TrackState
    confidence: float
    label_probability: float
    velocity: tuple[float, float]
    age: int
    position: Position | None = None
    manual: bool = False
    corners: tuple[tuple[float, float], ...] = dataclasses.field(default=(), repr=False)
    occluded_share: float = dataclasses.field(default=0.0, repr=False)
    indicators: Indicators = dataclasses.field(default=Indicators(), repr=False)
    labels: tuple[str, ...] = dataclasses.field(default=(), repr=False)
    probabilities: tuple[float, ...] = dataclasses.field(default=(), repr=False)

    @property
    def vehicle_class(self) -> VehicleClass:
        """Its class, as a `TrackResult` and the messages have it."""
        return VehicleClass(self.label, self.label_probability, self.labels, self.probabilities)

    @property
    def xyxy(self) -> tuple[float, float, float, float]:
        """The box as left, top, right and bottom."""
        x, y, w, h = self.box
        return x, y, x + w, y + h


class Tracks(list[Track]):
    """The tracks of one frame, in the order of their ids.

    Attributes:
        stamp: The frame's, in nanoseconds.
        time: The same with the stamps' faults mended, so that it never falls.
        frame_shape: Its rows and columns.
        timed: Whether `stamp` is known. If it comes from an assumed rate, no speed or dwell is.
        texture: The frame's detail at a small size, by which a counter follows the picture.
        detections: What the tracker's own detectors found in it.
        placement: The camera's viewpoint, or why there are no positions.
        class_ids: The number of each label, for supervision.
        appearances: By id, the grey pictures by which the search for a lost target goes.
    """

    def __init__(
        self,
        tracks: Iterable[Track] = (),
        *,
        stamp: int | None = None,
        frame_shape: tuple[int, ...] | None = None,
    ) -> None:
        super().__init__(tracks)
        self.stamp, self.frame_shape = stamp, frame_shape
        self.time: int | None = None
        self.timed = True
        self.texture: FrameTexture | None = None
        self.detections: list[Detection] = []
        self.placement = Placement()
        self.appearances: dict[int, NDArray[np.uint8]] = {}
        self.class_ids: dict[str, int] = {}

    @classmethod
    def of(
        cls,
        reports: Sequence["TrackReport"],
        stamp: int,
        shape: tuple[int, ...],
        placement: Placement = Placement(),  # noqa: B008
    ) -> "Tracks":
        """Return the track manager's reports on a frame of that stamp and shape."""
        plain = (_flattened(report, placement.positions.get(report.id)) for report in reports)
        tracks = cls(plain, stamp=stamp, frame_shape=shape[:2])
        tracks.placement, tracks.appearances = placement, {t.id: t.appearance for t in reports}
        return tracks

    @property
    def why_no_positions(self) -> str:
        """Why no track of this frame has a position; empty where the camera is known."""
        return str(self.placement.failure or "")

    def to_supervision(self, states: Iterable[str] = ("tracking",)) -> Any:
        """Return those in the given `states` as supervision's `Detections`, with `tracker_id`."""
        try:
            import supervision
        except ImportError as error:
            raise InputError(
                f"to_supervision needs supervision ({error}): pip install supervision"
            ) from error
        wanted = [states] if isinstance(states, str) else list(states)
        tracks = [track for track in self if track.state in wanted]
        return supervision.Detections(
            xyxy=np.array([track.xyxy for track in tracks], np.float64).reshape(-1, 4),
            confidence=np.array([track.confidence for track in tracks], np.float64),
            class_id=np.array([self.class_ids.get(track.label, -1) for track in tracks], int),
            tracker_id=np.array([track.id for track in tracks], int),
            data={"class_name": np.array([track.label for track in tracks], str)},
        )


def _flattened(report: "TrackReport", position: Position | None) -> Track:
    """Return a track of the manager's in plain Python values."""
    result, named = report.result, report.result.vehicle_class
    return Track(
        id=report.id,
        box=Box(*map(float, result.box)),
        label=named.label,
        state=result.state,
        confidence=float(result.confidence),
        label_probability=float(named.probability),
        velocity=(float(result.velocity[0]), float(result.velocity[1])),
        age=report.age,
        position=position,
        manual=report.manual,
        corners=tuple((x, y) for x, y in np.asarray(result.corners).tolist()),
        occluded_share=float(result.occluded_share),
        indicators=Indicators._make(map(float, result.indicators)),
        labels=tuple(named.labels),
        probabilities=tuple(map(float, named.probabilities)),
    )
