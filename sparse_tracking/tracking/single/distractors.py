"""Distractors: what stood around the target while it was seen, and so is not the target."""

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

_SIZE = 12  # The target's size in the map, in pixels: too few for fine detail. Tuned on SOT.
_REACH = 9.0  # The map reaches so many target sizes in each direction. Tuned on SOT.
_MOST = 512  # The map's longest side in pixels, which only a very thin box reaches. Chosen.
_CONTEXT = 1.4  # A candidate is compared with this many times its box. Tuned on SOT.
_FACTORS = (0.75, 1.0, 1.33)  # A distractor may have grown or shrunk by these. Tuned on SOT.
_ON_TARGET = 0.4  # A place within this share of the box is the target's. Tuned on SOT.


class DistractorMap(NamedTuple):
    """A small standardised picture of the target's surroundings, and its box there."""

    grey: Floats
    box: Box

    def correlate(self, image: Image, candidate: Box, size: float) -> tuple[float, float]:
        """Return a candidate's correlations with the target and with the most similar distractor.

        `size` is the target's in `image`.
        """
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
        return target, other


def map_distractors(image: Image, box: Box) -> DistractorMap:
    """Return the surroundings of the target in `box`."""
    side = 2 * _REACH * box.size
    around = Box.around(*box.centre, side, side)
    inside = clipped(around, image.shape)
    region, scale = Box.around(*inside.centre, inside.w + box.w, inside.h + box.h), _SIZE / box.size
    shape = min(math.ceil(region.h * scale), _MOST), min(math.ceil(region.w * scale), _MOST)
    region = region._replace(w=shape[1] / scale, h=shape[0] / scale)
    pixels, part, _ = source_of(image, region, shape)
    place = Box(*(scale * v for v in (box.x - region.x, box.y - region.y, box.w, box.h)))
    return DistractorMap(standardise(resample(to_grey(pixels), part, shape)), place)
