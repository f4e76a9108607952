"""The camera's own motion from one frame to the next, from sparse optical flow.

A turn or a shake of the camera moves every pixel alike. Driving forwards moves each away from the
middle by its own amount, which no warp undoes. So the flow's radial and tangential parts are
weighed apart, and a change of scale counts only where the radial part is consistent too.
"""

import cmath
from collections.abc import Sequence
from typing import Any, NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.flow import grid_corners, texture_of
from sparse_tracking.imaging.images import Image, finite, to_grey

_PIXELS = 380 * 280  # A frame is sampled to at most so many, then halved. Tuned on traffic.
_FEWEST_POINTS = 10  # Derived from four unknowns, with room for outliers.
_CORNERS_EVERY = 6  # Frames for which the same places are followed. Tuned on traffic.
_WINDOW = 8  # Pixels a side that each place is followed by. Tuned on traffic.
_LEVELS = 3  # Of the pyramid. Derived from a jolt of a fifth of the width.
_AT_REST = (0.07, 0.4)  # Flow in pixels, and the share of places with less. Tuned on traffic.
_NOISE = 0.05  # Pixels: the least sigma of the flow. Tuned on traffic.
_ROUNDS = 3  # Of reweighted least squares. Tuned on traffic.
_RIGID = 0.2  # Pixels of radial sigma under which the scene has no parallax. Tuned on traffic.
_MOST_SIGMA = 1.0  # Pixels of tangential sigma beyond which the flow is noise. Tuned on traffic.

Points = NDArray[np.complex128]


class Warp(NamedTuple):
    """A similarity of the picture, in complex numbers: `x + iy` goes to `factor * it + shift`.

    Attributes:
        factor: Its scale and rotation.
        shift: Its translation.
        rigid: Whether it moves the whole scene, and not only what is far away.
    """

    factor: complex = 1
    shift: complex = 0
    rigid: bool = True

    def point(self, x: float, y: float) -> tuple[float, float]:
        """Return where a point has gone."""
        moved = self.factor * complex(x, y) + self.shift
        return moved.real, moved.imag

    def box(self, box: Box) -> Box:
        """Return where a box has gone. It stays upright."""
        if self is AT_REST:
            return box
        scale = abs(self.factor)
        return Box.around(*self.point(*box.centre), scale * box.w, scale * box.h)


AT_REST = Warp()
UNKNOWN = Warp(rigid=False)


class EgoMotion:
    """Estimates the warp from each frame to the next."""

    def __init__(self) -> None:
        self._last: NDArray[np.uint8] | None = None
        self._corners, self._age = np.zeros((0, 2), np.float32), 0

    def step(self, image: Image, moving: Sequence[Box] = ()) -> Warp:
        """Return the warp from the last frame to `image`; `moving` are the vehicles in the last."""
        height, width = image.shape[:2]
        scale = min((_PIXELS / (height * width)) ** 0.5, 1.0)
        size = max(round(width * scale / 2), 1) * 2, max(round(height * scale / 2), 1) * 2
        small: Image = cv2.resize(image, size, interpolation=cv2.INTER_NEAREST_EXACT)
        grey = finite(to_grey(small) if small.dtype == np.uint8 else to_grey(finite(small)))
        last, self._last = self._last, texture_of(grey)
        if last is None or last.shape != self._last.shape:
            self._age = 0
            return UNKNOWN
        pixel = 2 * width / size[0]
        if self._age % _CORNERS_EVERY == 0:
            self._corners = grid_corners(last, excluded=_covered(last.shape, moving, pixel))
            if len(self._corners) < _FEWEST_POINTS:
                self._corners = grid_corners(last)
        self._age += 1
        # Rest is told without the pyramid, whose coarse levels follow dense traffic.
        before, after = _flow(last, self._last, self._corners, 0)
        if (np.abs(after - before) < _AT_REST[0]).sum() >= _AT_REST[1] * len(self._corners) > 0:
            return AT_REST
        before, after = _flow(last, self._last, self._corners, _LEVELS)
        if len(before) < _FEWEST_POINTS:
            self._age = 0
            return UNKNOWN
        middle = complex(*last.shape[::-1]) / 2
        factor, shift, rigid = _fit(before - middle, after - before)
        return Warp(factor, pixel * (shift + middle - factor * middle), rigid)


def _covered(shape: tuple[int, ...], boxes: Sequence[Box], pixel: float) -> NDArray[np.bool_]:
    """Return the places whose flow would be that of one of the `boxes`."""
    covered = np.zeros(shape, bool)
    for x, y, w, h in np.reshape(boxes, (-1, 4)) / pixel:
        left, top, right, bottom = (
            max(round(v), 0)
            for v in (x - _WINDOW / 2, y - _WINDOW / 2, x + w + _WINDOW / 2, y + h + _WINDOW / 2)
        )
        covered[top:bottom, left:right] = True
    return covered


def _flow(last: Image, now: Image, corners: NDArray[Any], levels: int) -> tuple[Points, Points]:
    if len(corners) < _FEWEST_POINTS:
        return np.zeros(0, complex), np.zeros(0, complex)
    criteria = cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 8, 0.03
    places, found, _ = cv2.calcOpticalFlowPyrLK(
        last,
        now,
        corners,
        corners.copy(),
        winSize=(_WINDOW, _WINDOW),
        maxLevel=levels,
        criteria=criteria,
    )
    followed = found[:, 0] > 0
    before, after = (points[followed] @ np.array([1, 1j]) for points in (corners, places))
    return before, after


def _fit(places: Points, flow: Points) -> Warp:
    """Fit a similarity about the origin, robustly, with a sigma for each direction."""
    radius, outward, zero = np.abs(places), np.exp(1j * np.angle(places)), np.zeros(len(places))
    cos, sin = outward.real, outward.imag
    # The unknowns are the shift's x and y, the rotation and the growth.
    design = np.array([[-sin, cos, radius, zero], [cos, sin, zero, radius]]).transpose(0, 2, 1)
    turned = flow / outward
    observed = np.array([turned.imag, turned.real])
    middle = len(places) // 2
    fit = np.array([np.sort(flow.real)[middle], np.sort(flow.imag)[middle], 0.0, 0.0])
    rows, wanted = design.reshape(-1, 4), observed.ravel()
    for number in range(_ROUNDS + 1):
        errors = np.abs(observed - design @ fit)
        sigmas = np.maximum(1.5 * np.sort(errors)[:, middle], _NOISE)
        if number < _ROUNDS:
            weighted = rows.T / (sigmas[:, None] ** 2 + errors**2).ravel()
            fit = np.linalg.solve(weighted @ rows + 1e-6 * np.eye(4), weighted @ wanted)
    if sigmas[0] > _MOST_SIGMA:
        return UNKNOWN
    rigid = bool(sigmas[1] < _RIGID)
    x, y, angle, growth = fit.tolist()
    return Warp(cmath.rect(1 + growth * rigid, angle), complex(x, y), rigid)
