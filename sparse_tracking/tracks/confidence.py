"""How sure a tracker can be of what its model found.

The indicators are those of Mei, Zhou, Wu and Porikli, "Integrated Detection, Tracking and
Recognition for IR Video-based Vehicle Classification", section VII. The paper compares with the
first frame; here each compares with the recent past, so that a vehicle may approach, turn or park.
"""

import dataclasses
import math
from typing import NamedTuple

import cv2
import numpy as np

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import Floats
from sparse_tracking.models.protocol import Observation
from sparse_tracking.settings import Settings, setting
from sparse_tracking.tracks.result import Indicators

_TRACE_FRAMES = 8
_WEIGHTS = Indicators(0.1, 0.2, 0.2, 0.2, 0.15, 1.0)
_TOLERANCE = 0.2
_ALLOWANCE = 2.5
_FIRST_SWING = 0.15
_MOST_TOLERANCE = 0.7
_RATE = 0.03
_COURSE_RATE = 0.04
_FIRST_MATCH = 0.6


@dataclasses.dataclass(frozen=True)
class ConfidenceSettings(Settings):
    """When a track changes state."""

    lose: float = setting(
        0.4, "A target is unseen below this confidence. Higher gives up sooner.", 0.0, 1.0
    )
    regain: float = setting(
        0.5, "A target that has just gone is seen again above this confidence.", 0.0, 1.0
    )
    recognise: float = setting(
        0.75,
        "The same after five frames with no trace of it, and for a detector's candidate. "
        "Lower regains more targets and takes more look-alikes for them.",
        0.0,
        1.0,
    )
    steer: float = setting(
        0.1,
        "A coasting box follows a glimpse of this confidence fully, and a fainter one in part. "
        "Higher relies more on its velocity.",
        0.001,
        1.0,
    )
    coast_frames: int = setting(
        30,
        "Frames for which an unseen target's box is predicted before it is lost; "
        "up to three times as many while it is glimpsed.",
        0,
        10_000,
    )


class Memory(NamedTuple):
    """The recent past of a target, from the frames in which it was seen.

    Attributes:
        boxes: The last few.
        velocity: Over the last few frames.
        course: The velocity over the last second or so.
        look: The running mean of the picture in the box.
        likeness: The usual correlation of that picture with the next.
        match: The model's usual match.
        swing: The share by which the match usually departs from that.
        frames: How many there have been.
    """

    boxes: tuple[Box, ...]
    velocity: tuple[float, float]
    course: tuple[float, float]
    look: Floats
    likeness: float
    match: float
    swing: float
    frames: int


def start(box: Box, look: Floats) -> Memory:
    """Return the memory of a first frame; `look` is the standardised picture in the box."""
    return Memory((box,), (0.0, 0.0), (0.0, 0.0), look, 0.0, _FIRST_MATCH, _FIRST_SWING, 0)


def assess(memory: Memory, expected: Box, seen: Observation, look: Floats) -> Indicators:
    """Compare an observation with the box that was expected and with the recent past."""
    box = seen.box
    centres = [past.centre for past in (*memory.boxes, box)]
    curve = sum(map(math.dist, centres, centres[1:]))
    detour = (curve - math.dist(centres[0], centres[-1])) / box.size
    step = math.dist(box.centre, expected.centre) / max(box.size, 16.0)
    return Indicators(
        trace_complexity=_bell(detour / 4),
        motion_step=_bell(step / 1.0),
        scale_change=_bell(math.log(box.size / expected.size) / 0.25),
        shape=_bell(math.log(box.w * expected.h / (box.h * expected.w)) / 0.35),
        appearance=_ramp(_likeness(memory, look), memory.likeness, 0.0, 0.8),
        match=_match(memory, seen.match),
    )


def combine(indicators: Indicators) -> float:
    """Return the confidence: equation 39 with soft indicators, as a weighted product."""
    return float(
        math.prod(value**weight for value, weight in zip(indicators, _WEIGHTS, strict=True))
    )


def remember(memory: Memory, seen: Observation, look: Floats) -> Memory:
    """Add a frame in which the target was seen."""
    rate = max(_RATE, 1 / (memory.frames + 1))
    swing = abs(seen.match / max(memory.match, 0.05) - 1) if memory.frames else memory.swing
    (x, y), (last_x, last_y) = seen.box.centre, memory.boxes[-1].centre
    moved = x - last_x, y - last_y
    return Memory(
        boxes=(*memory.boxes[-_TRACE_FRAMES:], seen.box),
        velocity=_towards(memory.velocity, moved, max(rate, 0.15)),
        course=_towards(memory.course, moved, max(rate, _COURSE_RATE)),
        look=np.asarray(cv2.addWeighted(memory.look, 0.9, look, 0.1, 0)),
        likeness=memory.likeness + rate * (_likeness(memory, look) - memory.likeness),
        match=memory.match + rate * (seen.match - memory.match),
        swing=memory.swing + _RATE * (min(swing, 1.0) - memory.swing),
        frames=memory.frames + 1,
    )


def _match(memory: Memory, match: float) -> float:
    """Return 0.5 for a fall by the tolerance, which is wider for a target that often changes."""
    half = 1 - min(_TOLERANCE + _ALLOWANCE * memory.swing, _MOST_TOLERANCE)
    share = match / max(memory.match, 0.05)
    return float(np.interp(share, (0.0, half / 2, half, 1.0), (0.0, 0.1, 0.5, 1.0)))


def _towards(
    velocity: tuple[float, float], moved: tuple[float, float], rate: float
) -> tuple[float, float]:
    across, down = (old + rate * (new - old) for old, new in zip(velocity, moved, strict=True))
    return across, down


def _likeness(memory: Memory, look: Floats) -> float:
    lengths = cv2.norm(memory.look) * cv2.norm(look)
    return float(np.vdot(memory.look, look)) / max(lengths, 1e-6)


def _bell(distance: float) -> float:
    return 1 / (1 + distance**4)


def _ramp(value: float, usual: float, low: float, high: float) -> float:
    return min(max((value / max(usual, 0.05) - low) / (high - low), 0.0), 1.0)
