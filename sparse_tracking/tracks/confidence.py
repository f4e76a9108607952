"""How sure a tracker can be of what its model found.

The indicators are those of Mei, Zhou, Wu and Porikli, "Integrated Detection, Tracking and
Recognition for IR Video-based Vehicle Classification", section VII. The paper compares with the
first frame; here each compares with the recent past, so that a vehicle may approach, turn or park.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import Floats
from sparse_tracking.models.protocol import Observation
from sparse_tracking.settings import Settings, setting
from sparse_tracking.tracks.result import Indicators
from sparse_tracking.tracks.tint import Tint

_TRACE_FRAMES = 8  # The path whose detours are measured.
_WEIGHTS = Indicators(0.1, 0.2, 0.2, 0.2, 0.15, 1.0)  # Only the match alone can lose a target.

# The match indicator is 0.5 where the match has fallen by a tolerated share.
_TOLERANCE = 0.2  # For the steadiest target;
_ALLOWANCE = 2.5  # plus this many times its usual swing;
_MOST_TOLERANCE = 0.7  # up to this.

_LEAST_LIKENESS = 0.05  # Keeps that indicator from deciding alone, as its zero would.
_FIRST_SWING = 0.15  # Until they are known, those of a target that changes much.
_FIRST_MATCH = 0.6
_RATE = 0.03  # A frame's share in what is usual: about a second is remembered.
_COURSE_RATE = 0.04  # The same for the course and the growth,
_VELOCITY_RATE = 0.15  # the velocity,
_LOOK_RATE = 0.1  # and the picture.

# Recognition rises with the match in two straight lines, which meet at the bar.
_AT_BAR = 0.75
_BAR_SHARES = (0.6, 0.2)  # The bar's share of the way from a chance match to the usual one,
_BAR_FRAMES = (16, 26)  # at these absences: only in time can a target change that much.
_BELOW_BAR = 0.35  # A match lower than the bar by this is not recognised at all.
_ABOVE_BAR = 0.15  # Full recognition needs the usual match, and at least this more than the bar.
_SIZE_SLACK = (0.45, 0.006, 1.0)  # A doubtful logarithm of growth: at once, more a frame, at most.
_SIZE_WEIGHT = 0.3
_DISTINCT = 0.2  # A usual match this far above chance seldom falls to it while all is well.
_RECONCILED = 0.67  # How far the usual match falls to that of a target that comes back changed.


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
        growth: The logarithm of the factor by which it has lately grown in a frame.
        tint: The running mean of its colours.
    """

    boxes: tuple[Box, ...]
    velocity: tuple[float, float]
    course: tuple[float, float]
    look: Floats
    likeness: float
    match: float
    swing: float
    frames: int
    growth: float = 0.0
    tint: Tint = Tint()


def start(box: Box, look: Floats) -> Memory:
    """Return the memory of a first frame; `look` is the standardised picture in the box."""
    return Memory((box,), (0.0, 0.0), (0.0, 0.0), look, 0.0, _FIRST_MATCH, _FIRST_SWING, 0)


def assess(memory: Memory, expected: Box, seen: Observation, look: Floats) -> Indicators:
    """Compare an observation with the box that was expected and with the recent past."""
    box = seen.box
    step = math.dist(box.centre, expected.centre) / max(box.size, 16.0)
    return Indicators(
        trace_complexity=_bell(detour((*memory.boxes, box)) / 4),
        motion_step=_bell(step / 1.0),
        scale_change=_bell(math.log(box.size / expected.size) / 0.25),
        shape=_bell(math.log(box.w * expected.h / (box.h * expected.w)) / 0.35),
        appearance=_ramp(_likeness(memory, look), memory.likeness, 0.0, 0.8),
        match=_match(memory, seen.match),
    )


def detour(path: Sequence[Box]) -> float:
    """Return by how many of its last box's sizes a path is longer than a straight one."""
    centres = [box.centre for box in path]
    curve = sum(map(math.dist, centres, centres[1:]))
    return (curve - math.dist(centres[0], centres[-1])) / path[-1].size


def combine(indicators: Indicators) -> float:
    """Return the confidence: equation 39 with soft indicators, as a weighted product."""
    return float(
        math.prod(value**weight for value, weight in zip(indicators, _WEIGHTS, strict=True))
    )


def recognise(memory: Memory, match: float, chance: float, growth: float, absence: float) -> float:
    """Return 0..1, how surely a match is the target's, with nothing known of where that is.

    Args:
        memory: The target's.
        match: The model's.
        chance: The match that other things seldom reach.
        growth: The logarithm of the size, over that when it was last seen.
        absence: Frames since then.
    """
    at_once, a_frame, most = _SIZE_SLACK
    match *= _bell(growth / min(at_once + a_frame * absence, most)) ** _SIZE_WEIGHT
    (soon, late), (first, last) = _BAR_FRAMES, _BAR_SHARES
    share = first + (last - first) * min(max((absence - soon) / (late - soon), 0.0), 1.0)
    bar = chance + share * max(memory.match - chance, 0.0)
    if match < bar:
        return _AT_BAR * max(1 - (bar - match) / _BELOW_BAR, 0.0)
    return _AT_BAR + (1 - _AT_BAR) * min((match - bar) / max(memory.match - bar, _ABOVE_BAR), 1.0)


def has_sunk(memory: Memory, seen: Observation) -> bool:
    """Say whether a target that usually matches far better than scenery now matches no better."""
    return seen.chance is not None and seen.match < seen.chance < memory.match - _DISTINCT


def reconciled(memory: Memory, seen: Observation) -> Memory:
    """Return the memory of a target that is back: it has not moved to there, and it has changed."""
    fall = max(memory.match - seen.match, 0.0)
    return memory._replace(boxes=(), match=memory.match - _RECONCILED * fall)


def remember(memory: Memory, seen: Observation, look: Floats, ticks: int = 1) -> Memory:
    """Add a frame in which the target was seen, `ticks` frame periods after the last."""
    rate = max(_RATE, 1 / (memory.frames + 1))
    swing = abs(seen.match / max(memory.match, 0.05) - 1) if memory.frames else memory.swing
    velocity, course, growth = memory.velocity, memory.course, memory.growth
    if memory.boxes:
        last, slowly = memory.boxes[-1], max(rate, _COURSE_RATE)
        (x, y), (last_x, last_y) = seen.box.centre, last.centre
        moved = (x - last_x) / ticks, (y - last_y) / ticks
        velocity = _towards(velocity, moved, max(rate, _VELOCITY_RATE))
        course = _towards(course, moved, slowly)
        growth += slowly * (math.log(seen.box.size / last.size) / ticks - growth)
    return Memory(
        boxes=(*memory.boxes[-_TRACE_FRAMES:], seen.box),
        velocity=velocity,
        course=course,
        look=memory.look + (look - memory.look) * _LOOK_RATE,
        likeness=memory.likeness + rate * (_likeness(memory, look) - memory.likeness),
        match=memory.match + rate * (seen.match - memory.match),
        swing=memory.swing + _RATE * (min(swing, 1.0) - memory.swing),
        frames=memory.frames + 1,
        growth=growth,
        tint=memory.tint,
    )


def _match(memory: Memory, match: float) -> float:
    """Return 0.5 for a fall by the tolerance, which is wider for a target that often changes."""
    half = 1 - min(_TOLERANCE + _ALLOWANCE * memory.swing, _MOST_TOLERANCE)
    share = match / max(memory.match, 0.05)
    if share >= half:
        return min(0.5 + 0.5 * (share - half) / (1 - half), 1.0)
    return max(0.2 * share / half, 0.8 * share / half - 0.3)


def _towards(
    velocity: tuple[float, float], moved: tuple[float, float], rate: float
) -> tuple[float, float]:
    across, down = (old + rate * (new - old) for old, new in zip(velocity, moved, strict=True))
    return across, down


def _likeness(memory: Memory, look: Floats) -> float:
    lengths = math.sqrt(np.vdot(memory.look, memory.look) * np.vdot(look, look))
    return float(np.vdot(memory.look, look)) / max(lengths, 1e-6)


def _bell(distance: float) -> float:
    return 1 / (1 + distance**4)


def _ramp(value: float, usual: float, low: float, high: float) -> float:
    return min(max((value / max(usual, 0.05) - low) / (high - low), _LEAST_LIKENESS), 1.0)
