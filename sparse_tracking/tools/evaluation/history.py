"""What happened to each track of a run: its curves over time, and where it failed."""

import array
import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sparse_tracking.tracking.recognition.verdict import VehicleClass

MISSED_BELOW = 0.25
"""The overlap under which a box that is claimed as tracked is off the target."""

_TIMELINE_POINTS = 600
_PICTURED_FAILURES = 8

Json = dict[str, Any]


class Sample(NamedTuple):
    """One track in one frame. `overlap` is NaN where the truth has no box."""

    frame: int
    confidence: float
    tracking: bool
    overlap: float
    label_probability: float


class History:
    """One track's samples, at 20 bytes a frame."""

    def __init__(self, track_id: int) -> None:
        self._id = track_id
        self._values = array.array("f")
        self._verdict = VehicleClass()

    def add(self, sample: Sample, verdict: VehicleClass) -> None:
        """Append the next frame."""
        self._values.extend(sample)
        self._verdict = verdict

    def summary(self) -> Json:
        """Return the track's figures, and a timeline short enough to draw."""
        table = np.asarray(self._values).reshape(-1, len(Sample._fields))
        frames, confidence, tracking = table[:, :3].T
        # Each point stands for a stretch of frames and is its worst, so that no dip is hidden.
        starts = np.arange(0, len(table), math.ceil(len(table) / _TIMELINE_POINTS))
        points = np.fmin.reduceat(table, starts).T.tolist()
        timeline = {
            name: [None if math.isnan(value) else round(value, 3) for value in values]
            for name, values in zip(Sample._fields, points, strict=True)
        }
        return {
            "id": self._id,
            "first_frame": int(frames[0]),
            "last_frame": int(frames[-1]),
            "frames": len(table),
            "tracked_frames": int(tracking.sum()),
            "losses": int(np.sum(np.diff(tracking) < 0)),
            "mean_confidence": round(float(confidence.mean()), 4),
            "label": self._verdict.label,
            "label_probability": float(self._verdict.probability),
            "timeline": {**timeline, "frame": [int(frame) for frame in points[0]]},
        }


def failure_of(tracking: bool, overlap: float, absent: bool) -> str:
    """Name what is wrong in a frame; empty if nothing is."""
    if absent:
        return "claimed while absent" if tracking else ""
    if not tracking:
        return "lost"
    return "off target" if overlap < MISSED_BELOW else ""


@dataclasses.dataclass
class Failure:
    """A stretch of frames in which one track had one kind of failure."""

    track_id: int
    kind: str
    first_frame: int
    last_frame: int
    seconds: float
    picture: str | None

    @property
    def length(self) -> int:
        """How many frames it spans."""
        return self.last_frame - self.first_frame + 1


class Failures:
    """Gathers failing frames into stretches. Only the longest keep their picture."""

    def __init__(self) -> None:
        self._all: list[Failure] = []
        self._open: dict[int, Failure] = {}
        self._pictured: list[Failure] = []

    def add(
        self, track_id: int, kind: str, frame: int, seconds: float, draw: Callable[[], str | None]
    ) -> None:
        """Note a track's failure in a frame, or with an empty `kind` that it had none."""
        current = self._open.get(track_id)
        if current and current.kind == kind:
            current.last_frame = frame
            return
        self.close(track_id)
        if kind:
            self._open[track_id] = Failure(track_id, kind, frame, frame, round(seconds, 3), draw())
            self._all.append(self._open[track_id])

    def close(self, track_id: int) -> None:
        """End a track's current stretch."""
        if failure := self._open.pop(track_id, None):
            self._pictured.append(failure)
            self._pictured.sort(key=lambda pictured: -pictured.length)
            if len(self._pictured) > _PICTURED_FAILURES:
                self._pictured.pop().picture = None

    def summary(self) -> list[Json]:
        """End every stretch, and return them in order of time."""
        for track_id in list(self._open):
            self.close(track_id)
        return [dataclasses.asdict(failure) for failure in self._all]
