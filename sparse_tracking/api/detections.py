"""What a user's own detector found in one frame."""

import dataclasses
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparse_tracking.detection.messages import Detection
from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import Box

Stamp = int | float
"""A frame's time: an integer counts nanoseconds, and a float seconds."""

Names = Sequence[str] | Mapping[int, str]


@dataclasses.dataclass(frozen=True, eq=False)
class Detections:
    """All that a detector found in one frame. Make one with `from_xyxy` or `from_supervision`.

    Attributes:
        xyxy: `(n, 4)` left, top, right and bottom, in pixels from the frame's top-left corner.
        scores: `(n,)` from 0 to 1.
        labels: Their classes; empty where there is none.
        stamp: That of the frame that they are of; None for the one that they are given with.
        class_ids: The detector's number for each label, where it gave numbers.
    """

    xyxy: NDArray[np.float64]
    scores: NDArray[np.float64]
    labels: tuple[str, ...] = ()
    stamp: Stamp | None = None
    class_ids: Mapping[str, int] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        xyxy, scores = _floats("xyxy", self.xyxy), _floats("scores", self.scores)
        xyxy = xyxy.reshape(0, 4) if xyxy.shape == (0,) else xyxy
        if xyxy.ndim != 2 or xyxy.shape[1] != 4:
            raise InputError(f"xyxy must have shape (n, 4), a row for each box, not {xyxy.shape}")
        object.__setattr__(self, "labels", tuple(map(str, self.labels)) or ("",) * len(xyxy))
        for name, shape in (("scores", scores.shape), ("labels", (len(self.labels),))):
            if shape != (len(xyxy),):
                raise InputError(f"{name} must have shape ({len(xyxy)},) as xyxy has, not {shape}")
        _refuse(~np.isfinite(xyxy).all(axis=1), xyxy, "xyxy", "is not finite")
        inverted = (xyxy[:, 2:] < xyxy[:, :2]).any(axis=1)
        _refuse(inverted, xyxy, "xyxy", "ends before it begins: give corners, not x, y, w, h")
        _refuse(~((scores >= 0) & (scores <= 1)), scores, "scores", "is not from 0 to 1")
        if self.stamp is not None:
            nanoseconds(self.stamp)
        object.__setattr__(self, "xyxy", xyxy)
        object.__setattr__(self, "scores", scores)

    def __len__(self) -> int:
        return len(self.xyxy)

    @classmethod
    def from_xyxy(
        cls,
        xyxy: ArrayLike,
        scores: ArrayLike | None = None,
        labels: ArrayLike | None = None,
        *,
        stamp: Stamp | None = None,
        names: Names | None = None,
    ) -> "Detections":
        """Take a detector's arrays, which are copied.

        Args:
            xyxy: `(n, 4)` corners in pixels. No rows means that the detector found nothing.
            scores: `(n,)` from 0 to 1; all 1 by default.
            labels: `(n,)` class names, or class numbers.
            stamp: For late detections, the stamp of the frame that they were made on.
            names: The names of class numbers. Without it, a number is its own name.

        Raises:
            InputError: An array has the wrong shape or length, or a value that is no box or score.
        """
        boxes = _floats("xyxy", xyxy)
        count = len(boxes) if boxes.ndim else 0
        given = np.asarray([""] * count if labels is None else labels, object)
        if given.ndim != 1 or (count and not given.size):
            raise InputError(f"labels must have shape ({count},) as xyxy has, not {given.shape}")
        named = [_named(label, names) for label in given.tolist()]
        return cls(
            boxes,
            np.ones(count) if scores is None else _floats("scores", scores),
            tuple(name for name, _ in named),
            stamp,
            {name: number for name, number in named if number is not None},
        )

    @classmethod
    def from_supervision(cls, detections: Any, *, stamp: Stamp | None = None) -> "Detections":
        """Take supervision's `Detections`, with their `class_name` where they have one."""
        if not all(hasattr(detections, name) for name in ("xyxy", "confidence", "class_id")):
            raise InputError(
                f"detections are our Detections or supervision's, not {type(detections).__name__}; "
                "make them with Detections.from_xyxy(xyxy, scores, labels)"
            )
        ids, names = detections.class_id, getattr(detections, "data", {}).get("class_name")
        taken = cls.from_xyxy(
            detections.xyxy, detections.confidence, ids if names is None else names, stamp=stamp
        )
        if ids is None or names is None:
            return taken
        numbered = dict(zip(taken.labels, map(int, ids), strict=False))
        return dataclasses.replace(taken, class_ids=numbered)


def as_messages(detections: Detections) -> list[Detection]:
    """Return them as the track manager takes them."""
    rows = zip(detections.xyxy.tolist(), detections.scores.tolist(), detections.labels, strict=True)
    return [
        Detection(Box(left, top, right - left, bottom - top), score, label=label)
        for (left, top, right, bottom), score, label in rows
    ]


def nanoseconds(stamp: object) -> int:
    """Return a `Stamp` in nanoseconds."""
    if isinstance(stamp, numbers.Integral):
        return int(stamp)
    if isinstance(stamp, numbers.Real) and math.isfinite(scaled := float(stamp) * 1e9):
        return round(scaled)
    raise InputError(f"a stamp is an integer of nanoseconds or a float of seconds, not {stamp!r}")


def _floats(name: str, values: ArrayLike) -> NDArray[np.float64]:
    try:
        return np.asarray(values, np.float64).copy()
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from error


def _refuse(bad: Any, values: NDArray[np.float64], name: str, fault: str) -> None:
    if bad.any():
        row = int(bad.argmax())
        raise InputError(f"{name}[{row}] = {values[row].tolist()} {fault}")


def _named(label: object, names: Names | None) -> tuple[str, int | None]:
    """Return a label's name, and its number if it is one."""
    if label is None or isinstance(label, str):
        return str(label or ""), None
    if not (isinstance(label, numbers.Real) and float(label).is_integer()):
        raise InputError(f"a label is a name or a class number, not {label!r}")
    number = int(float(label))
    if names is None:
        return str(number), number
    if number not in (names if isinstance(names, Mapping) else range(len(names))):
        raise InputError(f"class number {number} is not among the {len(names)} names")
    return str(names[number]), number
