"""The camera's own motion from one frame to the next, from sparse optical flow.

A turn or a shake of the camera moves every pixel alike. Driving forwards moves each away from the
middle by its own amount, which no warp undoes. So the flow's radial and tangential parts are
weighed apart, and a change of scale counts only where the radial part is consistent too.
After a jump or a step of zoom, which no flow follows, the two pictures are registered first.
"""

import cmath
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.flow import LEVELS, WINDOW, followed, grid_corners, texture_of
from sparse_tracking.imaging.images import Floats, Image, finite, to_grey
from sparse_tracking.tracking.camera.change import signature_of
from sparse_tracking.tracking.camera.registration import Orientation, register

_PIXELS = 380 * 280  # A frame is sampled to at most so many, then halved. Tuned on traffic.
_FEWEST_POINTS = 10  # To fit four unknowns with room for outliers. Chosen.
_CORNERS_EVERY = 6  # Frames for which the same places are followed. Tuned on traffic.
_AT_REST = (0.07, 0.4)  # At rest, the flow is under 0.07 px at 40% of corners. Tuned on traffic.
_NOISE = 0.05  # Pixels: the least sigma of the flow. Tuned on traffic.
_ROUNDS = 3  # Of reweighted least squares. Tuned on traffic.
_RIGID = 0.2  # Pixels of radial sigma under which the scene has no parallax. Tuned on traffic.
_MOST_SIGMA = 1.0  # Pixels of tangential sigma beyond which the flow is noise. Tuned on traffic.

Texture = NDArray[np.uint8]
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
        self._last: Texture | None = None
        self._grey: Floats = np.zeros((0, 0), np.float32)
        self._corners, self._age = np.zeros((0, 2), np.float32), 0

    @property
    def texture(self) -> Texture | None:
        """That of the last frame."""
        return self._last

    def step(self, image: Image, moving: Sequence[Box] = (), abrupt: bool = False) -> Warp:
        """Return the warp from the last frame to `image`.

        Args:
            image: The next frame.
            moving: The vehicles' boxes in the last frame, whose flow is ignored.
            abrupt: Whether the picture has changed far more than usual.
        """
        height, width = image.shape[:2]
        scale = min((_PIXELS / (height * width)) ** 0.5, 1.0)
        size = max(round(width * scale / 2), 1) * 2, max(round(height * scale / 2), 1) * 2
        small: Image = cv2.resize(image, size, interpolation=cv2.INTER_NEAREST_EXACT)
        grey = finite(to_grey(small) if small.dtype == np.uint8 else to_grey(finite(small)))
        last, self._last = self._last, texture_of(grey)
        last_grey, self._grey = self._grey, grey
        if last is None or last.shape != self._last.shape:
            self._age = 0
            return UNKNOWN
        pixel = 2 * width / size[0]
        if self._age % _CORNERS_EVERY == 0 or len(self._corners) < _FEWEST_POINTS:
            self._corners = grid_corners(last, excluded=_covered(last.shape, moving, pixel))
            if len(self._corners) < _FEWEST_POINTS:
                self._corners = grid_corners(last)
        self._age += 1
        # Test for rest without the pyramid, because its coarse levels follow dense traffic.
        before, after = _flow(last, self._last, self._corners, 0)
        still = (np.abs(after - before) < _AT_REST[0]).sum()
        if len(self._corners) >= _FEWEST_POINTS and still >= _AT_REST[1] * len(self._corners):
            return AT_REST
        warp = _by_flow(last, self._last, self._corners)
        if abrupt and not warp.rigid and (jump := _by_registration(last_grey, grey)):
            warp = _refined(jump, last, self._last)
            self._age = 0
        return warp if warp is UNKNOWN else warp._replace(shift=pixel * warp.shift)


def _covered(shape: tuple[int, ...], boxes: Sequence[Box], pixel: float) -> NDArray[np.bool_]:
    """Return the places whose flow would be that of one of the `boxes`."""
    covered = np.zeros(shape, bool)
    for x, y, w, h in np.reshape(boxes, (-1, 4)) / pixel:
        left, top, right, bottom = (
            max(round(v), 0)
            for v in (x - WINDOW / 2, y - WINDOW / 2, x + w + WINDOW / 2, y + h + WINDOW / 2)
        )
        covered[top:bottom, left:right] = True
    return covered


def _flow(last: Texture, now: Texture, corners: Floats, levels: int) -> tuple[Points, Points]:
    before, after = followed(last, now, corners, corners, levels)
    return before @ np.array([1, 1j]), after @ np.array([1, 1j])


def _by_flow(last: Texture, now: Texture, corners: Floats) -> Warp:
    """Return the warp in the textures' pixels, or `UNKNOWN`."""
    before, after = _flow(last, now, corners, LEVELS)
    if len(before) < _FEWEST_POINTS:
        return UNKNOWN
    middle = complex(*last.shape[::-1]) / 2
    fitted = _fit(before - middle, after - before)
    if fitted is UNKNOWN:
        return UNKNOWN
    return fitted._replace(shift=fitted.shift + middle - fitted.factor * middle)


def _by_registration(last: Floats, now: Floats) -> Warp | None:
    """Return a jump or a step of zoom, coarsely and at half size. A flip is no `Warp`."""
    before, after = (signature_of(cv2.pyrDown(one)) for one in (last, now))
    found = register(before, after, off_centre=False)
    if found is None or found.turn != Orientation():
        return None
    return Warp(found.scale[0], complex(*found.shift), rigid=False)


def _refined(coarse: Warp, last: Texture, now: Texture) -> Warp:
    """Return `coarse`, corrected by the flow that remains after it."""
    zoom, shift = coarse.factor.real, coarse.shift
    matrix = np.array([[zoom, 0, shift.real], [0, zoom, shift.imag]])
    moved = np.asarray(cv2.warpAffine(last, matrix, now.shape[::-1], borderValue=[128]), np.uint8)
    rest = _by_flow(moved, now, grid_corners(moved))
    return Warp(rest.factor * zoom, rest.factor * shift + rest.shift, rest.rigid)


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
