"""How far a counting camera's picture has moved since its first frame.

Each frame is registered with a key frame, since warps from frame to frame miss a slow drift and add
up their errors. The key frame is renewed only when the light has changed it.
"""

import logging
from collections.abc import Sequence

import cv2
import numpy as np
from numpy.typing import NDArray

from sparse_tracking.imaging.flow import LEVELS, FrameTexture, followed, grid_corners
from sparse_tracking.world.counting.vehicle import LEAST_JITTER, Box

_FEWEST = 10  # Corners that a fit needs. Chosen.
_INLIER = 0.4  # Pixels of the texture within which a corner agrees with a warp. Chosen.
_STEADY = 0.3  # If this share of the corners has not jumped, the camera has not either. Chosen.
_SURE = 0.5  # The share of the corners that must agree on a jump. Chosen.
_WORN = 0.6  # With a smaller share of its corners in agreement, a key frame is renewed. Chosen.
_STEP = 0.4  # Pixels of the texture in whose steps the shapes follow the picture. Chosen.
# Pixels by which the picture may move before the shapes first follow. Derived: less cannot take a
# standing vehicle from clear of a line to clear of it on the other side.
_HARMLESS = 2 * LEAST_JITTER
_PATIENCE = 50  # Frames without a match after which the key frame is given up. Chosen.
_LOG = logging.getLogger(__name__)


class Drift:
    """Follows the background.

    Attributes:
        factor: With `shift`, it takes a first frame's pixel `x + iy` to its place in the newest.
    """

    def __init__(self) -> None:
        self.factor, self.shift = complex(1), complex(0)
        self._exact = self.factor, self.shift
        self._key: NDArray[np.uint8] | None = None
        self._corners, self._places = np.zeros((0, 2), np.float32), np.zeros(0, complex)
        self._unmatched, self._said = 0, set[str]()

    def step(self, texture: FrameTexture, scale: tuple[float, float], boxes: Sequence[Box]) -> None:
        """Take the next frame, whose pixels `scale` takes to those of the first frame's size."""
        pixels, (left, top, width, height) = texture.pixels, np.multiply(texture.box, scale * 2)
        unit, origin = np.array([width, height]) / pixels.shape[::-1], np.array([left, top])
        share = 0.0
        if self._key is not None and self._key.shape == pixels.shape and len(self._places):
            share = self._match(pixels, unit, origin)
            self._unmatched = 0 if share else self._unmatched + 1
            if 0 < self._unmatched < _PATIENCE:
                return
            if self._unmatched:
                self._say(
                    "the picture no longer matches the earlier one, so the camera may have moved; "
                    "the lines and zones stay where they were"
                )
        if share < _WORN:
            covered = np.zeros(pixels.shape, bool)
            for x, y, w, h in np.reshape(boxes, (-1, 4)) * (scale * 2):
                (a, b), (c, d) = np.maximum(([(x, y), (x + w, y + h)] - origin) / unit, 0).astype(
                    int
                )
                covered[b : d + 1, a : c + 1] = True
            corners = grid_corners(pixels, excluded=covered)
            self._key, self._unmatched = pixels, 0
            self._corners = corners if len(corners) >= 2 * _FEWEST else corners[:0]
            places = (self._corners * unit + origin) @ (1, 1j)
            self._places = (places - self._exact[1]) / self._exact[0]

    def _match(self, pixels: NDArray[np.uint8], unit: NDArray, origin: NDArray) -> float:
        """Fit the warp, and return the share of the corners that agree; 0 if it is not sure."""
        assert self._key is not None
        count, expected = len(self._places), self._exact[0] * self._places + self._exact[1]
        guesses = ((_pairs(expected) - origin) / unit).astype(np.float32)
        # First without the pyramid, because its coarse levels follow dense traffic.
        for levels, least in ((0, _STEADY), (LEVELS, _SURE)):
            found, after = followed(self._key, pixels, self._corners, guesses, levels)
            kept = np.isin(self._corners @ (1, 1j), found @ (1, 1j))
            near = (np.abs(after - guesses[kept]).max(axis=1, initial=0) < 2 * _INLIER) | bool(
                levels
            )
            if near.sum() < (needed := max(least * count, _FEWEST)):
                continue
            matrix, inliers = cv2.estimateAffinePartial2D(
                _pairs(self._places[kept][near]),
                after[near] * unit + origin,
                ransacReprojThreshold=_INLIER * unit[0],
                maxIters=200,
            )
            if matrix is not None and inliers.sum() >= needed:
                self._adopt(complex(*matrix[:, 0]), complex(*matrix[:, 2]), _STEP * unit[0])
                return float(inliers.sum() / count)
        return 0.0

    def _adopt(self, factor: complex, shift: complex, step: float) -> None:
        self._exact, places = (factor, shift), self._places
        moved = np.abs((factor - self.factor) * places + shift - self.shift).mean()
        if moved > (step if self.shift else _HARMLESS):
            self.factor, self.shift = factor, shift
            self._say(
                "the camera has moved, and the lines and zones move with its picture; a later "
                "count from the track CSV cannot do that"
            )

    def _say(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            _LOG.warning(text)


def _pairs(points: NDArray[np.complex128]) -> NDArray[np.float64]:
    return np.stack([points.real, points.imag], axis=1)
