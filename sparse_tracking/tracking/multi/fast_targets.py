"""Association for a track with one detection, whose velocity is unknown.

A fast vehicle's boxes in two detector passes do not overlap. So the gate is a distance that
grows with the time, and the two boxes must look alike.
"""

import math
from collections.abc import Sequence

import numpy as np

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import Image, grey_patch
from sparse_tracking.tracking.multi.association import BORDER, assign
from sparse_tracking.tracking.multi.frame_buffer import BufferedFrame
from sparse_tracking.tracking.single.colour import describe_colour

_FASTEST = 25.0  # Sizes a second, as of a car that crosses at 230 km/h. Chosen.
_FARTHEST = 6.0  # The widest gate in sizes, however much time has passed. Chosen.
_SIDE_RATIO = 1.4  # The most by which a side changes between two passes. Tuned on traffic.
_SHAPE = (16, 16)  # Of the patches that are compared. Chosen.
_ALIKE = 0.55  # Their least correlation. Tuned on traffic.
_DISTANCE_COST = 0.2  # Taken off the correlation at the gate's edge. Tuned on traffic.

Seen = tuple[BufferedFrame, Box]


def match_distant(
    firsts: Sequence[Seen], frame: BufferedFrame, boxes: Sequence[Box]
) -> dict[int, int]:
    """Pair tracks' first detections with the `boxes` of a later `frame`."""
    affinity = [[_affinity(*first, frame, box) for box in boxes] for first in firsts]
    return assign(np.reshape(affinity, (len(firsts), len(boxes))), 0.0)


def completed(box: Box, other: Box, shape: tuple[int, ...]) -> Box:
    """Return `box` with the sides that the picture's edge has cut as long as those of `other`."""
    (x, w), (y, h) = (
        _extended(box[axis], box[axis + 2], other[axis + 2], shape[1 - axis]) for axis in (0, 1)
    )
    return Box(x, y, w, h)


def _extended(start: float, length: float, wanted: float, limit: int) -> tuple[float, float]:
    more = max(wanted - length, 0.0)
    if start < BORDER:
        return start - more, length + more
    return start, length + more * (start + length > limit - BORDER)


def _affinity(before: BufferedFrame, first: Box, frame: BufferedFrame, second: Box) -> float:
    shape = frame.image.shape
    wholes = completed(first, second, shape), completed(second, first, shape)
    reach = min(_FASTEST * (frame.time - before.time), _FARTHEST) * wholes[0].size
    distance = math.dist(wholes[0].centre, wholes[1].centre)
    ratios = (max(a, b) / min(a, b) for a, b in zip(wholes[0][2:], wholes[1][2:], strict=True))
    if distance >= reach or max(ratios) > _SIDE_RATIO:
        return 0.0
    # Only the part of the vehicle that both frames show is compared.
    shares = [_shares(box, whole) for box, whole in zip((first, second), wholes, strict=True)]
    low, high = np.max(shares, axis=0)[:2], np.min(shares, axis=0)[2:]
    if (high <= low).any():
        return 0.0
    parts = [Box(*(b[:2] + low * b[2:]).tolist(), *((high - low) * b[2:]).tolist()) for b in wholes]
    likeness = _likeness(before.image, parts[0], frame.image, parts[1])
    return likeness - _DISTANCE_COST * distance / reach if likeness >= _ALIKE else 0.0


def _shares(part: Box, whole: Box) -> tuple[float, ...]:
    """Return the corners of `part`, in shares of `whole`."""
    left, top = (part.x - whole.x) / whole.w, (part.y - whole.y) / whole.h
    return left, top, left + part.w / whole.w, top + part.h / whole.h


def _likeness(before: Image, first: Box, image: Image, second: Box) -> float:
    correlation = np.mean(grey_patch(before, first, _SHAPE) * grey_patch(image, second, _SHAPE))
    colours = describe_colour(before, first).similarity(describe_colour(image, second))
    return float(correlation) * colours
