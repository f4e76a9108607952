"""Pictures that stay fixed to the ground while the camera's view wanders over them."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from sparse_tracking.detection.motion.camera import Homography, transform
from sparse_tracking.imaging.images import Floats

_RESTING_FRAMES = 60
_MOST_DISTORTION = 0.04
"""How far the view may turn or zoom, as a share of its size, before the mosaic is redrawn."""


class Footprint(NamedTuple):
    """The part of the mosaic that one frame covers.

    Attributes:
        picture: The frame, in the mosaic's coordinates.
        covered: 255 on the pixels that the frame really has.
        layers: `(count, rows, columns)`; writing to them changes the mosaic.
        to_frame: From the view's pixels to the frame's.
        warped: Whether the picture had to be resampled.
    """

    picture: Floats
    covered: NDArray[np.uint8]
    layers: Floats
    to_frame: Homography
    warped: bool


class Mosaic:
    """Layers twice a frame's width and height, zero where the camera has not looked.

    Each frame is warped onto the layers. Warping the layers onto each frame would blur them a
    little more every time. The first layer is a picture; the last is zero only where unseen.
    """

    def __init__(self, shape: tuple[int, ...], count: int) -> None:
        rows, columns = shape
        self._size = (columns, rows)
        self._corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * (columns - 1.0, rows - 1.0)
        self._layers = np.zeros((count, 2 * rows, 2 * columns), np.float32)
        self._whole = np.full(shape, 255, np.uint8)
        self._at_rest = 0
        self.clear()

    def clear(self) -> None:
        """Forget everything."""
        self._layers.fill(0)
        self._pose = _shift(self._size[0] // 2, self._size[1] // 2)
        self._place()

    def view(self, picture: Floats, step: Homography | None) -> Footprint:
        """Follow the camera by `step`, from this frame's pixels to the last one's, if it moved."""
        self._at_rest = self._at_rest + 1 if step is None else 0
        if step is not None:
            self._pose = self._pose @ step
            if not self._place():
                self._redraw()
        elif self._at_rest == _RESTING_FRAMES and self._covered is not self._whole:
            # The camera has stopped: one warp of the layers saves that of every frame to come.
            self._redraw()
        warped = self._covered is not self._whole
        if warped:
            picture = _warp(picture, self._to_frame, self._covered.shape[::-1], cv2.INTER_LINEAR)
        return Footprint(picture, self._covered, self._in_view, self._to_frame, warped)

    def unsee(self, mask: NDArray[np.uint8]) -> None:
        """Forget what lies under a mask of the last frame."""
        if cv2.countNonZero(mask):
            self._in_view[:, self.as_view(mask) > 0] = 0

    def as_view(self, mask: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """Return a mask of the last frame in the coordinates of its view."""
        if self._covered is self._whole:
            return mask
        size, flags = self._covered.shape[::-1], cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
        warped = cv2.warpPerspective(
            mask, self._to_frame, size, flags=flags, borderMode=cv2.BORDER_REPLICATE
        )
        return np.asarray(warped, np.uint8)

    def as_frame(self, picture: Floats) -> Floats:
        """Return a picture of the last view as the camera saw it."""
        to_view = np.asarray(np.linalg.inv(self._to_frame), np.float64)
        return _warp(picture, to_view, self._size, cv2.INTER_LINEAR)

    def _place(self) -> bool:
        """Work out the view from the pose; False if it is off the layers or too distorted."""
        corners = transform(self._corners, self._pose)
        xs, ys = corners.T.tolist()
        across, down = (corners - self._corners).T.tolist()
        distortion = max(max(across) - min(across), max(down) - min(down))
        within = all(
            0 <= value < 2 * side - 1
            for values, side in zip((xs, ys), self._size, strict=True)
            for value in values
        )
        if not (within and distortion < _MOST_DISTORTION * max(self._size)):
            return False
        left, top = round(min(xs)), round(min(ys))
        if max(abs(x - left) for x in across) < 0.2 and max(abs(y - top) for y in down) < 0.2:
            self._covered, self._to_frame = self._whole, np.eye(3)
        else:
            shape = (round(max(ys)) + 1 - top, round(max(xs)) + 1 - left)
            self._covered = np.zeros(shape, np.uint8)
            outline = np.rint(corners - (left, top)).astype(np.int32)
            cv2.fillConvexPoly(self._covered, outline, (255,))
            self._to_frame = cv2.invert(self._pose)[1] @ _shift(left, top)
        rows, columns = self._covered.shape
        self._in_view = self._layers[:, top : top + rows, left : left + columns]
        return True

    def _redraw(self) -> None:
        """Put the view back in the middle, square on, and forget what lies outside it."""
        # A pixel that would blend seen and unseen ones becomes NaN, and then unseen.
        first = self._layers[0]
        first[self._layers[-1] == 0] = np.nan
        kept = [_warp(first, self._pose, self._size, cv2.INTER_LINEAR)]
        kept += [
            _warp(rest, self._pose, self._size, cv2.INTER_NEAREST) for rest in self._layers[1:]
        ]
        unseen = np.isnan(kept[0])
        self.clear()
        self._in_view[:] = kept
        self._in_view[:, unseen] = 0


def _shift(x: int, y: int) -> Homography:
    return np.array([[1.0, 0.0, x], [0.0, 1.0, y], [0.0, 0.0, 1.0]])


def _warp(
    picture: Floats,
    to_picture: Homography,
    size: tuple[int, ...],
    interpolation: int,
) -> Floats:
    flags = interpolation | cv2.WARP_INVERSE_MAP
    warped = cv2.warpPerspective(
        picture, to_picture, size, flags=flags, borderMode=cv2.BORDER_REPLICATE
    )
    return np.asarray(warped, np.float32)
