"""The search window: all of a frame that the compiled step sees.

The window follows the box in size and proportions, so the target always covers the same part of
it. Its shape is fixed, so neither cost nor compilation depends on the camera or the target.
"""

import math
from typing import Any, NamedTuple

import cv2
import numpy as np

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.gradients import side_for
from sparse_tracking.imaging.images import Floats, Image, resample, source_of, standardise, to_grey
from sparse_tracking.models.protocol import LOOK_SHAPE

CELLS = 24
"""The window has this many cells a side."""

SIDE = side_for(CELLS)

_HALF = SIDE // 2 - 1
_HUES_FROM_BGR = np.array([(0.0, -1.0, 1.0), (1.0, -0.5, -0.5)], np.float32)
_SPARSE = 6  # One pixel in so many, each way, tells whether there is any colour.
_NARROWEST = 8.0  # A thin target is stretched to two cells, the least that shows both its edges.


class Window(NamedTuple):
    """Planes of zero mean, divided by the luminance's deviation, so gain and offset are gone.

    Each array stays under 100 kB, above which JAX hands it over on another thread.

    Attributes:
        grey: `(SIDE, SIDE)` luminance.
        hues: `(rows, columns, 2)` at half size: red less green, and blue less yellow.
    """

    grey: Any
    hues: Any


BLANK = Window(np.zeros((SIDE, SIDE), np.float32), np.zeros((_HALF, _HALF, 2), np.float32))
"""What is cut where the picture is flat."""


def extent_of(box: Box, search_area: float) -> Floats:
    """Return the width and height of the target in the window's pixels."""
    sides = np.array([box.w, box.h])
    return np.maximum(SIDE * sides / (sides + search_area * box.size), _NARROWEST, dtype=np.float32)


def cut_window(image: Image, box: Box, extent: Floats) -> Window:
    """Return the window around `box`."""
    width, height = box.w * SIDE / float(extent[0]), box.h * SIDE / float(extent[1])
    pixels, region = source_of(image, Box.around(*box.centre, width, height), (SIDE, SIDE))
    grey = resample(to_grey(pixels), region, (SIDE, SIDE))
    level, deviation = (value.item() for value in cv2.meanStdDev(grey))
    if deviation <= 1e-6 * abs(level) + 1e-30:
        return BLANK
    hues = BLANK.hues
    # Grey footage often comes as three equal channels.
    few = pixels[::_SPARSE, ::_SPARSE]
    if few.ndim == 3 and (few[..., 1:] != few[..., :1]).any():
        inner = Box.around(*region.centre, *(side * (SIDE - 2) / SIDE for side in region[2:]))
        half = resample(pixels, inner, (_HALF, _HALF)).reshape(-1, 3)
        mean = np.array(cv2.mean(half[None])[:3], np.float32)
        mixing = _HUES_FROM_BGR * np.float32(1 / deviation)
        hues = cv2.transform(half[None], np.column_stack([mixing, -mixing @ mean]))
    return Window(
        (grey - np.float32(level)) * np.float32(1 / deviation), hues.reshape(_HALF, -1, 2)
    )


def look_in(window: Window, extent: Floats, pose: list[float]) -> Floats:
    """Return the standardised picture in the box that `pose` stands for."""
    (x, y, scale, aspect), (w, h) = pose, extent.tolist()
    sides = w * math.exp(scale + aspect), h * math.exp(scale - aspect)
    box = Box.around(SIDE / 2 + x * w, SIDE / 2 + y * h, *sides)
    return standardise(resample(window.grey, box, LOOK_SHAPE))
