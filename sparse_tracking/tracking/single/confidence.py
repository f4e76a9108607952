"""How sure a tracker can be of what its model found.

The indicators are those of Mei, Zhou, Wu and Porikli, "Integrated Detection, Tracking and
Recognition for IR Video-based Vehicle Classification", section VII. The paper compares with the
first frame; here each compares with the recent past, so that a vehicle may approach, turn or park.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import Floats
from sparse_tracking.settings import Settings, setting
from sparse_tracking.sparse.models.protocol import Observation
from sparse_tracking.tracking.result import Indicators
from sparse_tracking.tracking.single.state import TargetMemory, Velocity

_TRACE_FRAMES = 8  # Frames of the path whose detours are measured. Tuned on SOT.
_WEIGHTS = Indicators(0.1, 0.2, 0.2, 0.2, 0.15, 1.0)  # Exponents in the confidence. Tuned on SOT.
_TOLERANCE = 0.2  # The relative fall of a steady match that halves its indicator. Tuned on SOT.
_TOLERANCE_GAIN = 2.5  # The tolerance grows by so many of the match's deviations. Tuned on SOT.
_MOST_TOLERANCE = 0.7  # The largest tolerance. Tuned on SOT.
_LEAST_APPEARANCE = 0.05  # A floor, so that appearance alone cannot lose a target. Tuned on SOT.
_UNRELATED = (0.05, 0.2)  # Correlations of noise, and of the least steady target. Tuned on SOT.

_MATCH_RATE = 0.03  # Learning rate of the usual match. Chosen: about one second at 30 Hz.
_MEAN_VELOCITY_RATE = 0.04  # Learning rate of the mean velocity and the growth. Tuned on SOT.
_VELOCITY_RATE = 0.15  # Learning rate of the velocity. Tuned on SOT.
_PATCH_RATE = 0.1  # Learning rate of the mean patch. Tuned on SOT.

# The re-identification score rises with the match in two straight lines, which meet at a knee.
_KNEE_SCORE = 0.75  # The score at the knee. It equals the default of `recognise`.
_KNEE_SHARES = (0.6, 0.2)  # The knee, from background's match (0) to usual (1). Tuned on SOT.
_KNEE_FRAMES = (16, 26)  # The frames of absence at which those two apply. Tuned on SOT.
_BELOW_KNEE = 0.35  # A match this far under the knee scores 0. Tuned on SOT.
_ABOVE_KNEE = 0.15  # A score of 1 needs a match at least this far above the knee. Tuned on SOT.
_SIZE_SIGMA = (0.45, 0.006, 1.0)  # Of log size: initial, gain a frame, largest. Tuned on SOT.
_SIZE_WEIGHT = 0.3  # The power of the size's likelihood in the match. Tuned on SOT.
_DISTINCT = 0.2  # A target is distinct if it matches this far above the background. Tuned on SOT.
_RETURN_RATE = 0.67  # How far the usual match drops to that of a returning target. Tuned on SOT.


@dataclasses.dataclass(frozen=True, kw_only=True)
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
        "The re-identification threshold, after five frames with no trace of the target and for a "
        "detector's candidate. Lower regains more targets and takes more look-alikes for them.",
        0.0,
        1.0,
    )
    steer: float = setting(
        0.1,
        "A coasting box follows a weak measurement of this confidence fully, and a weaker one in "
        "part. Higher relies more on its velocity.",
        0.001,
        1.0,
    )
    coast_frames: int = setting(
        30,
        "Frames for which an unseen target's box is predicted before it is lost; "
        "up to three times as many while it is measured weakly.",
        0,
        10_000,
    )


def assess(past: TargetMemory, expected: Box, seen: Observation, patch: Floats) -> Indicators:
    """Compare an observation with the box that was expected and with the recent past."""
    box = seen.box
    step = math.dist(box.centre, expected.centre) / max(box.size, 16.0)
    similarity = correlation(past, patch) / max(past.correlation, 0.05)
    return Indicators(
        trace_complexity=_bell(detour((*past.boxes, box)) / 4),
        motion_step=_bell(step),
        scale_change=_bell(math.log(box.size / expected.size) / 0.25),
        shape=_bell(math.log(box.w * expected.h / (box.h * expected.w)) / 0.35),
        appearance=min(max(similarity / 0.8, _LEAST_APPEARANCE), 1.0),
        match=_match_indicator(past, seen.match),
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


def reid_score(
    past: TargetMemory, match: float, background: float, growth: float, absence: float
) -> float:
    """Return the re-identification score, 0..1, which ignores where the candidate is.

    Args:
        past: The target's statistics.
        match: The model's match for the candidate.
        background: The match that other things seldom reach.
        growth: The logarithm of the candidate's size over the target's last size.
        absence: Frames since the target was last seen.
    """
    at_once, a_frame, most = _SIZE_SIGMA
    match *= _bell(growth / min(at_once + a_frame * absence, most)) ** _SIZE_WEIGHT
    (soon, late), (first, last) = _KNEE_FRAMES, _KNEE_SHARES
    share = first + (last - first) * min(max((absence - soon) / (late - soon), 0.0), 1.0)
    knee = background + share * max(past.match - background, 0.0)
    if match < knee:
        return _KNEE_SCORE * max(1 - (knee - match) / _BELOW_KNEE, 0.0)
    above = min((match - knee) / max(past.match - knee, _ABOVE_KNEE), 1.0)
    return _KNEE_SCORE + (1 - _KNEE_SCORE) * above


def matches_like_background(past: TargetMemory, seen: Observation) -> bool:
    """Say whether a target that usually matches far better than scenery now matches no better."""
    return seen.chance is not None and seen.match < seen.chance < past.match - _DISTINCT


def after_absence(past: TargetMemory, seen: Observation) -> TargetMemory:
    """Forget a returning target's path, and lower its usual match as it may have changed."""
    fall = max(past.match - seen.match, 0.0)
    return past._replace(boxes=(), match=past.match - _RETURN_RATE * fall)


def updated(past: TargetMemory, seen: Observation, patch: Floats, ticks: int = 1) -> TargetMemory:
    """Add a frame in which the target was seen, `ticks` frame periods after the last."""
    rate, usual = max(_MATCH_RATE, 1 / (past.frames + 1)), past.match_deviation
    deviation = abs(seen.match / max(past.match, 0.05) - 1) if past.frames else usual
    velocity, mean_velocity, growth = past.velocity, past.mean_velocity, past.growth
    if past.boxes:
        slowly = max(rate, _MEAN_VELOCITY_RATE)
        (x, y), (last_x, last_y) = seen.box.centre, past.box.centre
        moved = (x - last_x) / ticks, (y - last_y) / ticks
        velocity = _towards(velocity, moved, max(rate, _VELOCITY_RATE))
        mean_velocity = _towards(mean_velocity, moved, slowly)
        growth += slowly * (math.log(seen.box.size / past.box.size) / ticks - growth)
    return past._replace(
        boxes=(*past.boxes[-_TRACE_FRAMES:], seen.box),
        patch=past.patch + (patch - past.patch) * _PATCH_RATE,
        velocity=velocity,
        mean_velocity=mean_velocity,
        growth=growth,
        correlation=past.correlation + rate * (correlation(past, patch) - past.correlation),
        match=past.match + rate * (seen.match - past.match),
        match_deviation=usual + _MATCH_RATE * (min(deviation, 1.0) - usual),
        frames=past.frames + 1,
    )


def _match_indicator(past: TargetMemory, match: float) -> float:
    """Return 0.5 for a fall by the tolerance, which is wider for a target that often changes."""
    half = 1 - min(_TOLERANCE + _TOLERANCE_GAIN * past.match_deviation, _MOST_TOLERANCE)
    share = match / max(past.match, 0.05)
    if share >= half:
        return min(0.5 + 0.5 * (share - half) / (1 - half), 1.0)
    return max(0.2 * share / half, 0.8 * share / half - 0.3)


def _towards(velocity: Velocity, moved: Velocity, rate: float) -> Velocity:
    across, down = (old + rate * (new - old) for old, new in zip(velocity, moved, strict=True))
    return across, down


def persistence(past: TargetMemory, patch: Floats) -> float:
    """Return 0 for a picture that is unrelated to the earlier ones, and 1 for any other.

    Noise has the same gradient histograms in every frame, so a model may match it well.
    """
    low, high = _UNRELATED
    return min(max((abs(correlation(past, patch)) - low) / (high - low), 0.0), 1.0)


def correlation(past: TargetMemory, patch: Floats) -> float:
    """Return the correlation of a standardised picture with the target's running mean."""
    lengths = math.sqrt(np.vdot(past.patch, past.patch) * np.vdot(patch, patch))
    return float(np.vdot(past.patch, patch)) / max(lengths, 1e-6)


def _bell(distance: float) -> float:
    return 1 / (1 + distance**4)
