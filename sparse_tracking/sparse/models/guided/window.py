"""The search window: all of a frame that the compiled step sees.

The window follows the box in size and proportions, so the target always covers the same part of
it. Its shape is fixed, so neither cost nor compilation depends on the camera or the target.
"""

from typing import Any, NamedTuple

import cv2
import numpy as np

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.gradients import side_for
from sparse_tracking.imaging.images import Floats, Image, resample, source_of, to_grey

CELLS = 24  # The window's cells a side. Tuned on SOT.
SIDE = side_for(CELLS)

_HALF = SIDE // 2 - 1
_INNER = 2 * _HALF / SIDE  # Derived from the part of the window that the half size covers.
_WHOLE = Box(0, 0, SIDE, SIDE)
_NARROWEST = 8.0  # The target's least side in the window's pixels: two cells. Chosen.


class Window(NamedTuple):
    """Planes less the luminance's mean and over its deviation, so gain and offset are gone.

    Each array stays under 100 kB, above which JAX hands it over on another thread.

    Attributes:
        grey: `(SIDE, SIDE)` luminance.
        colours: `(rows, columns, 3)` BGR at half size; zeros for a grey frame.
    """

    grey: Any
    colours: Any


BLANK = Window(np.zeros((SIDE, SIDE), np.float32), np.zeros((_HALF, _HALF, 3), np.float32))
"""What is cut where the picture is flat."""


def extent_of(box: Box, search_area: float) -> Floats:
    """Return the width and height of the target in the window's pixels."""
    sides = np.array([box.w, box.h])
    return np.maximum(SIDE * sides / (sides + search_area * box.size), _NARROWEST, dtype=np.float32)


def proportions_of(extent: Any) -> Any:
    """Return the width over the height of the box that `extent_of` was given."""
    sides = extent / (SIDE - extent)
    return sides[0] / sides[1]


def cut_window(image: Image, box: Box, extent: Floats, angle: float = 0.0) -> Window:
    """Return the window around `box`, in the axes of a target that has turned by `angle`."""
    width, height = box.w * SIDE / float(extent[0]), box.h * SIDE / float(extent[1])
    around = Box.around(*box.centre, width, height)
    pixels, region, angle = source_of(image, around, (SIDE, SIDE), angle)
    grey = to_grey(pixels)
    if angle or region != _WHOLE or grey.shape != (SIDE, SIDE):
        grey = resample(grey, region, (SIDE, SIDE), angle=angle)
    mean, spread = cv2.meanStdDev(grey)
    level, deviation = mean.item(), spread.item()
    if deviation <= 1e-6 * abs(level) + 1e-30:
        return BLANK
    colours = BLANK.colours
    if pixels.ndim == 3:
        inner = Box.around(*region.centre, region.w * _INNER, region.h * _INNER)
        colours = (resample(pixels, inner, (_HALF, _HALF), angle=angle) - level) * (1 / deviation)
    return Window((grey - level) * (1 / deviation), colours)
