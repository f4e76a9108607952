"""What stood around the target while it was seen. None of that is the target, however alike."""

import math
from typing import NamedTuple

import cv2
import numpy as np

from sparse_tracking.imaging.boxes import Box, clipped
from sparse_tracking.imaging.images import (
    Floats,
    Image,
    grey_patch,
    resample,
    source_of,
    standardise,
    to_grey,
)

_SIZE = 12  # Of the target, in this picture's pixels: its shape, and no detail that changes.
_REACH = 9.0  # In sizes, each way.
_MOST = 512  # Pixels a side, which only a very thin box would exceed.
_CONTEXT = 1.4  # A candidate is compared with this many times its box.
_FACTORS = (0.75, 1.0, 1.33)  # A neighbour may have grown or shrunk by these.
_ON_TARGET = 0.4  # A place within this share of the box from the target's is the target's.


class Origin(NamedTuple):
    """The correlation of a candidate with the target as it was, and with the likest other thing."""

    target: float
    other: float


class Neighbours(NamedTuple):
    """A small standardised picture of the target's surroundings, and its box there."""

    grey: Floats
    box: Box

    def trace(self, image: Image, candidate: Box, size: float) -> Origin:
        """Look for a candidate in this earlier picture. `size` is the target's in `image`."""
        w, h = (side * _SIZE / size for side in candidate[2:])
        sides = [(self.box.w, self.box.h), *((factor * w, factor * h) for factor in _FACTORS)]
        region = Box.around(*candidate.centre, _CONTEXT * candidate.w, _CONTEXT * candidate.h)
        target = other = 0.0
        for w, h in sides:
            rows, columns = max(round(_CONTEXT * h), 3), max(round(_CONTEXT * w), 3)
            if rows > self.grey.shape[0] or columns > self.grey.shape[1]:
                continue
            patch = grey_patch(image, region, (rows, columns))
            scores = cv2.matchTemplate(self.grey, patch, cv2.TM_CCOEFF_NORMED)
            scores[~(np.abs(scores) < 1)] = 0  # Flat places.
            (x, y), (count_y, count_x) = self.box.centre, scores.shape
            across = np.abs(np.arange(count_x) + columns / 2 - x) <= _ON_TARGET * self.box.w + 0.5
            down = np.abs(np.arange(count_y) + rows / 2 - y) <= _ON_TARGET * self.box.h + 0.5
            own = np.outer(down, across)
            target = max(target, float(scores.max(where=own, initial=0)))
            other = max(other, float(scores.max(where=~own, initial=0)))
        return Origin(target, other)


def survey(image: Image, box: Box) -> Neighbours:
    """Return the surroundings of the target in `box`."""
    side = 2 * _REACH * box.size
    around = Box.around(*box.centre, side, side)
    inside = clipped(around, image.shape)
    region, scale = Box.around(*inside.centre, inside.w + box.w, inside.h + box.h), _SIZE / box.size
    shape = min(math.ceil(region.h * scale), _MOST), min(math.ceil(region.w * scale), _MOST)
    region = region._replace(w=shape[1] / scale, h=shape[0] / scale)
    pixels, part = source_of(image, region, shape)
    place = Box(*(scale * v for v in (box.x - region.x, box.y - region.y, box.w, box.h)))
    return Neighbours(standardise(resample(to_grey(pixels), part, shape)), place)
