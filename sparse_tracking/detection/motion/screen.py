"""What is fixed to the screen and no part of the scene: wild values, lettering and the mask."""

import cv2
import numpy as np

from sparse_tracking.detection.motion.camera import Homography, transform
from sparse_tracking.detection.motion.lettering import Lettering, Mask
from sparse_tracking.imaging.images import Floats
from sparse_tracking.imaging.levels import usual_range

_SAMPLE = np.s_[2::5, 2::5]
_EVERY = 16
"""Frames between two measurements of the range, unless a value leaves it."""
_REACH = 6.0
"""How many times the usual range a value may lie outside it. A hot target loses nothing there."""
_WILD_ROW = 0.5
"""The share of a row that must lie beyond that for it to be telemetry."""
_MEMORY = 0.9
"""The share of the camera's recent travel that is remembered from frame to frame."""
_MOVING = 2.0
"""Pixels of recent travel from which the scene slides under the lettering."""


class Screen:
    """Follows what is not scene in one stream of grey pictures. Masks are in the frame's pixels.

    Args:
        shape: The pictures'.
        masked: Non-zero where the user has masked them, at any scale.

    Attributes:
        fixed: What is masked, and the lettering; None for nothing.
    """

    def __init__(self, shape: tuple[int, ...], masked: Mask | None) -> None:
        self.fixed = self._masked = None if masked is None else _shrunk(masked, shape)
        self._lettering = Lettering(shape)
        self._range = (0.0, 0.0)
        self._frames = 0
        self._corners = np.array([[0.0, 0.0], shape[::-1]])
        self._travel = 0.0

    @property
    def hidden(self) -> Mask | None:
        """Where nothing is to be learned or found.

        Lettering counts only while the camera moves: until then it may be part of the scene.
        """
        return self.fixed if self.is_moving else self._masked

    @property
    def is_moving(self) -> bool:
        """Whether the scene has lately slid over the screen."""
        return self._travel > _MOVING

    def update(self, grey: Floats) -> Floats:
        """Look at the next picture, and return it with wild values tamed."""
        least, most = cv2.minMaxLoc(grey)[:2]
        low, high = self._bounds()
        if self._frames % _EVERY == 0 or least < low or most > high:
            sample = grey[_SAMPLE]
            if self._masked is not None:
                sample = np.where(self._masked[_SAMPLE], np.nan, sample)
            self._range = usual_range(sample)
            low, high = self._bounds()
            if low < high and (least < low or most > high):
                grey = _tamed(grey, low, high)
        self._frames += 1
        if self._lettering.update(grey, self._range[1] - self._range[0]):
            masks = [mask for mask in (self._masked, self._lettering.mask) if mask is not None]
            self.fixed = masks[0] | masks[1] if len(masks) == 2 else next(iter(masks), None)
        return grey

    def follow(self, step: Homography | None) -> None:
        """Note how the camera moved in this frame."""
        self._travel *= _MEMORY
        if step is not None:
            self._travel += float(np.abs(transform(self._corners, step) - self._corners).max())

    def _bounds(self) -> tuple[float, float]:
        low, high = self._range
        return low - _REACH * (high - low), high + _REACH * (high - low)


def _tamed(grey: Floats, low: float, high: float) -> Floats:
    """Clip to the bounds, and replace rows of telemetry above and below by the nearest picture."""
    clipped = grey.clip(low, high)
    sane = np.flatnonzero((clipped != grey).mean(axis=1) < _WILD_ROW)
    if sane.size:
        clipped[: sane[0]], clipped[sane[-1] :] = clipped[sane[0]], clipped[sane[-1]]
    return clipped


def _shrunk(masked: Mask, shape: tuple[int, ...]) -> Mask:
    """Return the pixels of a picture of `shape` that the mask touches, with their neighbours."""
    share = cv2.resize((masked > 0).astype(np.float32), shape[::-1], interpolation=cv2.INTER_AREA)
    return cv2.dilate((share > 0) * np.uint8(255), np.ones((3, 3), np.uint8))
