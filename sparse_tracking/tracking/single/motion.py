"""The motion model of a single target: where it is likely to be while it is not seen."""

import itertools
import math

import numpy as np

from sparse_tracking.imaging.boxes import Box, pair_overlap
from sparse_tracking.tracking.result import TrackResult
from sparse_tracking.tracking.single import confidence
from sparse_tracking.tracking.single.state import TargetMemory, Velocity

SAME_BOX_IOU = 0.6  # From this IoU, a search at either box finds the same thing. Tuned on SOT.
_PERSISTENCE = 0.85  # The velocity decays to its mean by this factor a frame. Tuned on SOT.
_VELOCITY_GAIN = 0.1  # The share of an innovation that goes into the velocity. Tuned on SOT.
_HORIZON = 45  # Frames beyond which nothing is extrapolated. Tuned on SOT.
_GROWTH_RANGE = (-0.2, 0.6)  # Limits of the extrapolated change in log size. Tuned on SOT.
_SIZE_LEEWAY = 1.15  # The factor by which weak measurements may resize a box. Tuned on SOT.
_STEADY = 0.5  # A velocity within this share of its mean is steady. Tuned on SOT.
_SHAKEN = 0.5  # A path with a detour of so many sizes counts as shaken. Tuned on SOT.
_STRIDE = 1.3  # Sizes between places to search. Chosen to fit the model's search area.
_SIZES = (1.3, 0.77, 1.7, 0.6)  # Factors tried in turn. Chosen: the model corrects about 15%.
_BEARINGS = (0, 4, 2, 6, 1, 5, 3, 7)  # Eighths of a turn, tried in order. Chosen: sideways first.


def predicted(last: TrackResult, ticks: int = 1) -> Box:
    """Return the box that the last velocity leads to in `ticks` frames."""
    (x, y, w, h), (across, down) = last.box, last.velocity
    return Box(x + ticks * across, y + ticks * down, w, h)


def extrapolated(past: TargetMemory, ticks: float, velocity: Velocity | None = None) -> Box:
    """Return the box `ticks` frames after it was seen, had it gone on moving and growing."""
    box, ticks = past.box, min(ticks, _HORIZON)
    (x, y), (across, down) = box.centre, velocity or past.velocity
    factor = math.exp(min(max(ticks * past.growth, _GROWTH_RANGE[0]), _GROWTH_RANGE[1]))
    return Box.around(x + ticks * across, y + ticks * down, factor * box.w, factor * box.h)


def in_perspective(last: Box, expected: Box, factor: float) -> Box:
    """Return `expected` at `factor` times its size, with its displacement scaled to match."""
    (x, y), (to_x, to_y), gain = last.centre, expected.centre, factor * expected.size / last.size
    w, h = factor * expected.w, factor * expected.h
    return Box.around(x + gain * (to_x - x), y + gain * (to_y - y), w, h)


def is_apart(first: Box, second: Box) -> bool:
    """Say whether a search around one box might miss a target in the other."""
    return math.dist(first.centre, second.centre) > second.size * _STRIDE / 2


def turning_points(past: TargetMemory) -> list[Box]:
    """Return the ends of the recent path of a target that is shaken to and fro; else nothing."""
    if confidence.detour(past.boxes) < _SHAKEN:
        return []
    centres = [box.centre for box in past.boxes]
    ends = max(itertools.combinations(centres, 2), key=lambda pair: math.dist(*pair))
    return [Box.around(*centre, past.box.w, past.box.h) for centre in ends]


def distance_from_path(past: TargetMemory, box: Box, absence: int, age: int = 0) -> float:
    """Return by how many of its sizes `box` is off the path that an unseen target would take.

    `past` is from `age` frames before it vanished. A target that moved steadily is not expected
    where it vanished, because a vehicle that follows it would appear there.
    """
    mean = past.mean_velocity
    steady = math.dist(past.velocity, mean) < _STEADY * math.hypot(*mean)
    shares = (0.6, 0.8, 1.0, 1.3) if steady else (0.0, 0.33, 0.67, 1.0)
    path = [extrapolated(past, age + share * absence, mean) for share in shares]
    expected = path[shares.index(1.0)]
    path.append(in_perspective(past.box, expected, box.size / expected.size))
    return min(math.dist(place.centre, box.centre) / place.size for place in path)


def likely_places(latest: TargetMemory, earlier: TargetMemory, absence: int) -> list[Box]:
    """Return where an unseen target would be on its path, where it vanished, and half-way.

    An `earlier` snapshot gives them too, as the occluder may have spoilt the `latest`.
    """
    times = (latest, absence), (earlier, absence + max(latest.frames - earlier.frames, 0))
    shares = (1.0, 0.0, 0.5)
    return [extrapolated(a, share * time, a.mean_velocity) for share in shares for a, time in times]


def places_to_search(likely: list[Box], last: Box, coasted: Box, turn: int) -> list[Box]:
    """Return the two places to search in this turn.

    The first is one of `likely` in two turns out of three, and else at or beside the `coasted` box.
    The second is the likeliest place at another size, as the target may have come nearer or gone.
    """
    (round_, part), (_, _, w, h) = divmod(turn, 3), likely[0]
    if part:
        place = likely[(2 * round_ + part - 1) % len(likely)]
    elif round_ % 2:
        place = Box.around(*coasted.centre, w, h)
    else:
        place = _beside(coasted, likely[0], round_ // 2)
    return [place, in_perspective(last, likely[0], _SIZES[turn % len(_SIZES)])]


def alternative_place(box: Box, known: Box, turn: int) -> Box:
    """Return where to search for a better candidate: beside `box`, or at the `known` size."""
    resized = Box.around(*box.centre, known.w, known.h)
    if pair_overlap(resized, box) >= SAME_BOX_IOU:
        return _beside(box, known, turn)
    return resized if turn % 2 else _beside(box, known, turn // 2)


def sized_like(weak: Box, expected: Box) -> Box:
    """Return a weak measurement with its sides near those expected, as its size is unsure."""
    w, h = (
        min(max(side, usual / _SIZE_LEEWAY), usual * _SIZE_LEEWAY)
        for side, usual in zip(weak[2:], expected[2:], strict=True)
    )
    return Box.around(*weak.centre, w, h)


def coast(
    last: TrackResult, mean_velocity: Velocity, weak: Box, gain: float, ticks: int = 1
) -> tuple[Box, Velocity]:
    """Return the next box and velocity of an unseen target.

    Args:
        last: The result for the frame before.
        mean_velocity: What the velocity returns to. So a vehicle drives on, and a target that
            went to and fro comes to rest.
        weak: The model's best guess, which was too poor to count as the target.
        gain: 0..1, how far the guess corrects the prediction. A target behind leaves, or one
            that has turned, is still the best match near by.
        ticks: Frame periods since `last`.
    """
    box = predicted(last, ticks)
    correction = gain * np.subtract(weak.centre, box.centre)
    sides = np.array(box[2:]) * np.divide(weak[2:], box[2:]) ** gain
    excess = _PERSISTENCE**ticks * np.subtract(last.velocity, mean_velocity)
    across, down = mean_velocity + excess + _VELOCITY_GAIN * correction / ticks
    return Box.around(*(box.centre + correction), *sides), (float(across), float(down))


def _beside(box: Box, known: Box, turn: int) -> Box:
    """Return a box like `known` next to `box`, on another side in each turn."""
    angle = _BEARINGS[turn % len(_BEARINGS)] * math.pi / 4
    (x, y), reach = box.centre, _STRIDE * known.size
    return Box.around(x + reach * math.cos(angle), y + reach * math.sin(angle), known.w, known.h)
