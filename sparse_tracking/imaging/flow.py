"""Sparse optical flow: a picture's texture, corners all over it, and following them."""

from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from sparse_tracking.imaging.images import Floats

WINDOW = 8  # Pixels a side that each corner is followed by. Tuned on traffic.
LEVELS = 3  # Of the pyramid. Derived from a jolt of a tenth of the width.
_GRID = (6, 8)
_SURROUNDINGS = (15, 15)
_TINY = np.float32(1e-12)


class FrameTexture(NamedTuple):
    """A frame's `texture_of`, the box that it covers, and whether the picture changed at once."""

    pixels: NDArray[np.uint8]
    box: tuple[float, float, float, float]
    abrupt: bool


def median(values: NDArray[np.floating]) -> float:
    """Return a middle one of `values`, far sooner than `np.median` does for a short array."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def texture_of(grey: Floats, fixed: NDArray[Any] | None = None) -> NDArray[np.uint8]:
    """Return the picture's detail at half size, as 8 bits that are free of gain and offset."""
    half = cv2.pyrDown(grey)
    if fixed is None:
        detail = cv2.subtract(half, cv2.blur(half, _SURROUNDINGS))
        usual = median(np.abs(detail[::6, ::6]).ravel())
    else:
        # The surroundings are of scene alone, so that what is left out leaves no outline.
        scene = (fixed[::2, ::2] == 0).astype(np.float32)
        around = cv2.blur(half * scene, _SURROUNDINGS) / (cv2.blur(scene, _SURROUNDINGS) + _TINY)
        detail = (half - around) * scene
        samples = detail[::6, ::6][scene[::6, ::6] > 0]
        usual = median(np.abs(samples)) if samples.size else 0.0
    gain = 16 / max(usual, 2e-3 * cv2.norm(detail, cv2.NORM_INF), 1e-20)
    return np.asarray(cv2.addWeighted(detail, gain, detail, 0, 128, dtype=cv2.CV_8U), np.uint8)


def grid_corners(
    texture: NDArray[np.uint8],
    spread: Floats | None = None,
    excluded: NDArray[np.bool_] | None = None,
) -> Floats:
    """Return the best corner `(count, 2)` of each cell of a grid that has one."""
    margin = 4
    rows, columns = ((side - 2 * margin) // n for side, n in zip(texture.shape, _GRID, strict=True))
    if min(rows, columns) < 2:
        return np.zeros((0, 2), np.float32)
    strength = np.asarray(cv2.cornerMinEigenVal(texture, 5), np.float32)
    if excluded is not None:
        strength[excluded] = 0
    if spread is not None:
        unrest = np.asarray(cv2.blur(cv2.pyrDown(spread), (5, 5)), np.float32)
        strength /= 1 + (unrest / np.float32(2 * median(unrest[::6, ::6].ravel()) + 1e-12)) ** 2
    cells = strength[margin : margin + _GRID[0] * rows, margin : margin + _GRID[1] * columns]
    cells = cells.reshape(_GRID[0], rows, _GRID[1], columns).swapaxes(1, 2).reshape(*_GRID, -1)
    down, across = np.divmod(cells.argmax(axis=-1), columns)
    cell_row, cell_column = np.indices(_GRID)
    points = np.stack([cell_column * columns + across, cell_row * rows + down], axis=-1)
    best = cells.max(axis=-1)
    return (points[best > max(1e-6, 0.1 * median(best.ravel()))] + margin).astype(np.float32)


def followed(
    before: NDArray[np.uint8], now: NDArray[np.uint8], corners: Floats, guesses: Floats, levels: int
) -> tuple[Floats, Floats]:
    """Return the `corners` of one texture that are found in another, and where, from `guesses`."""
    if not len(corners):
        return corners, corners
    places, found, _ = cv2.calcOpticalFlowPyrLK(
        before,
        now,
        corners,
        guesses.copy(),
        winSize=(WINDOW, WINDOW),
        maxLevel=levels,
        criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 8, 0.03),
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
    )
    return corners[found[:, 0] > 0], np.asarray(places, np.float32)[found[:, 0] > 0]
