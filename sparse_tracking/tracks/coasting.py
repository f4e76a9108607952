"""Where a target is likely to be while it is not seen."""

import itertools
import math

import numpy as np

from sparse_tracking.imaging.boxes import Box, pair_overlap
from sparse_tracking.tracks import confidence
from sparse_tracking.tracks.confidence import Memory
from sparse_tracking.tracks.result import TrackResult

Velocity = tuple[float, float]

SAME_BOX = 0.6
"""A model that looks in one box finds what fills another, if they overlap by this much."""

_PERSISTENCE = 0.85  # The share of its departure from the course that the velocity keeps a frame.
_VELOCITY_GAIN = 0.1  # The share of a glimpse's correction that goes into the velocity.
_FORESIGHT = 45  # Frames beyond which a course says no more.
_MOST_GROWTH = 0.6  # The logarithm of the largest growth that is foreseen,
_MOST_SHRINKAGE = 0.2  # and of shrinkage: a box also shrinks as its target hides or turns away.
_SIZE_LEEWAY = 1.15  # The factor by which glimpses may take a box from its foreseen size.
_STEADY = 0.5  # A velocity that departs from the course by less than this share of it is steady.
_SHAKEN = 0.5  # In sizes: a recent path with so long a detour will turn back again.
_STRIDE = 1.3  # In sizes, between places to look: a model sees about this far each way.
_SIZES = (1.3, 0.77, 1.7, 0.6)  # Tried in turn. A model finds a size that is a seventh off.
_BEARINGS = (0, 4, 2, 6, 1, 5, 3, 7)  # In eighths of a turn; sideways first, as most things move.


def predicted(last: TrackResult, ticks: int = 1) -> Box:
    """Return the box that the last velocity leads to in `ticks` frames."""
    (x, y, w, h), (across, down) = last.box, last.velocity
    return Box(x + ticks * across, y + ticks * down, w, h)


def ahead(memory: Memory, ticks: float, velocity: Velocity | None = None) -> Box:
    """Return the box `ticks` frames after it was seen, had it gone on moving and growing."""
    box, ticks = memory.boxes[-1], min(ticks, _FORESIGHT)
    (x, y), (across, down) = box.centre, velocity or memory.velocity
    factor = math.exp(min(max(ticks * memory.growth, -_MOST_SHRINKAGE), _MOST_GROWTH))
    return Box.around(x + ticks * across, y + ticks * down, factor * box.w, factor * box.h)


def in_perspective(last: Box, foreseen: Box, factor: float) -> Box:
    """Return `foreseen` at `factor` times its size. A target that has come nearer went further."""
    (x, y), (to_x, to_y), gain = last.centre, foreseen.centre, factor * foreseen.size / last.size
    w, h = factor * foreseen.w, factor * foreseen.h
    return Box.around(x + gain * (to_x - x), y + gain * (to_y - y), w, h)


def is_apart(first: Box, second: Box) -> bool:
    """Say whether a look around one box might miss a target in the other."""
    return math.dist(first.centre, second.centre) > second.size * _STRIDE / 2


def haunts(memory: Memory) -> list[Box]:
    """Return the ends of the recent path of a target that is shaken to and fro; else nothing."""
    box = memory.boxes[-1]
    if confidence.detour(memory.boxes) < _SHAKEN:
        return []
    centres = [past.centre for past in memory.boxes]
    ends = max(itertools.combinations(centres, 2), key=lambda pair: math.dist(*pair))
    return [Box.around(*centre, box.w, box.h) for centre in ends]


def off_course(memory: Memory, box: Box, absence: int, age: int = 0) -> float:
    """Return by how many of its sizes `box` is off the way that an unseen target would go.

    `memory` is from `age` frames before it vanished. One that went steadily is not expected where
    it vanished: that is where the next one comes.
    """
    steady = math.dist(memory.velocity, memory.course) < _STEADY * math.hypot(*memory.course)
    shares = (0.6, 0.8, 1.0, 1.3) if steady else (0.0, 0.33, 0.67, 1.0)
    way = [ahead(memory, age + share * absence, memory.course) for share in shares]
    foreseen = way[shares.index(1.0)]
    way.append(in_perspective(memory.boxes[-1], foreseen, box.size / foreseen.size))
    return min(math.dist(place.centre, box.centre) / place.size for place in way)


def likely_places(latest: Memory, earlier: Memory, absence: int) -> list[Box]:
    """Return where an unseen target would be on its course, where it vanished, and half-way.

    An `earlier` memory gives them too, as whatever took the target may have spoilt the `latest`.
    """
    times = (latest, absence), (earlier, absence + max(latest.frames - earlier.frames, 0))
    return [ahead(m, share * time, m.course) for share in (1.0, 0.0, 0.5) for m, time in times]


def places_to_look(likely: list[Box], last: Box, coasted: Box, turn: int) -> list[Box]:
    """Return the places for one turn.

    The first is one of `likely` twice, and then at or beside the `coasted` box. The second is the
    likeliest at another size, since the target may be nearer or further than in its `last` box.
    """
    (round_, part), (_, _, w, h) = divmod(turn, 3), likely[0]
    if part:
        place = likely[(2 * round_ + part - 1) % len(likely)]
    elif round_ % 2:
        place = Box.around(*coasted.centre, w, h)
    else:
        place = place_beside(coasted, likely[0], round_ // 2)
    return [place, in_perspective(last, likely[0], _SIZES[turn % len(_SIZES)])]


def sized_like(glimpse: Box, expected: Box) -> Box:
    """Return a glimpse with its sides near those expected: what is hardly seen has no sure size."""
    w, h = (
        min(max(side, usual / _SIZE_LEEWAY), usual * _SIZE_LEEWAY)
        for side, usual in zip(glimpse[2:], expected[2:], strict=True)
    )
    return Box.around(*glimpse.centre, w, h)


def place_beside(box: Box, known: Box, turn: int) -> Box:
    """Return a box like `known` next to `box`, on another side in each turn."""
    angle = _BEARINGS[turn % len(_BEARINGS)] * math.pi / 4
    (x, y), reach = box.centre, _STRIDE * known.size
    return Box.around(x + reach * math.cos(angle), y + reach * math.sin(angle), known.w, known.h)


def place_to_doubt(box: Box, known: Box, turn: int) -> Box:
    """Return where to look for better than `box`: beside it, or there at the `known` size."""
    resized = Box.around(*box.centre, known.w, known.h)
    if pair_overlap(resized, box) >= SAME_BOX:
        return place_beside(box, known, turn)
    return resized if turn % 2 else place_beside(box, known, turn // 2)


def coast(
    last: TrackResult, course: Velocity, glimpse: Box, trust: float, ticks: int = 1
) -> tuple[Box, Velocity]:
    """Return the next box and velocity of an unseen target.

    Args:
        last: The result for the frame before.
        course: The long-run velocity, which the velocity returns to. So a vehicle drives on,
            and a target that went to and fro comes to rest.
        glimpse: The model's best guess, which was too poor to count as the target.
        trust: 0..1, how far the guess corrects the prediction. A target behind leaves, or one
            that has turned, is still the best match near by.
        ticks: Frame periods since `last`.
    """
    box = predicted(last, ticks)
    correction = trust * np.subtract(glimpse.centre, box.centre)
    sides = np.array(box[2:]) * np.divide(glimpse[2:], box[2:]) ** trust
    haste = _PERSISTENCE**ticks * np.subtract(last.velocity, course)
    across, down = course + haste + _VELOCITY_GAIN * correction / ticks
    return Box.around(*(box.centre + correction), *sides), (float(across), float(down))
