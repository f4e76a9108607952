"""The camera's own motion, from corners followed since a key picture."""

from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from sparse_tracking.detection.motion.lettering import Mask
from sparse_tracking.imaging.flow import LEVELS, followed, grid_corners, median, texture_of
from sparse_tracking.imaging.images import Floats

Homography = NDArray[np.float64]

_FEWEST_POINTS = 8
_KEY_FRAMES = 30

# Corners are followed at half size. These are distances there.
_TOLERANCE = 0.25
_AT_REST = 0.12
_FAR = 2.0
_TO_FULL_SIZE = np.array([[1, 1, 2], [1, 1, 2], [0.5, 0.5, 1]])


def transform(points: NDArray[Any], homography: Homography) -> NDArray[Any]:
    """Return floating-point `points` `(count, 2)` moved by `homography`."""
    return cv2.perspectiveTransform(points[None], homography)[0]  # type: ignore[no-any-return]


class CameraMotion:
    """Registers each frame to a key picture.

    `fixed` marks what is fixed to the screen, and would make a moving camera seem at rest.

    Attributes:
        wants_key: Whether the key is old, or too little of it is still in view.
    """

    def __init__(self, grey: Floats, fixed: Mask | None = None) -> None:
        self._fixed = fixed
        self._last = texture_of(grey, fixed)
        self._start(self._last, None)

    def set_key(self, grey: Floats, spread: Floats | None = None) -> None:
        """Register the next frames to `grey`, which has the last frame's point of view.

        Args:
            grey: Best the background: then errors do not add up from key to key, and no corner
                is on a vehicle.
            spread: How much each pixel varies, to prefer steady corners to leaves and water.
        """
        self._start(texture_of(grey, self._fixed), spread)

    def _start(self, key: NDArray[np.uint8], spread: Floats | None) -> None:
        self._key, self._key_age, self.wants_key = key, 0, False
        self._corners = grid_corners(self._key, spread)
        self._to_frame: Homography = np.eye(3)

    def step(self, grey: Floats, fixed: Mask | None = None) -> Homography | None:
        """Return the map from this frame's pixels to the last frame's.

        It is None where the camera has not moved, or there is too little texture to tell.
        """
        self._fixed = fixed
        texture = texture_of(grey, fixed)
        to_frame, kept = self._register(texture)
        if to_frame is None:
            # The view has changed too much since the key. The last frame is the most like it.
            self._start(self._last, None)
            to_frame, kept = self._register(texture)
        self._last = texture
        self._key_age += 1
        self.wants_key = (kept < 0.5 and self._key_age > 2) or self._key_age >= _KEY_FRAMES
        if to_frame is None or (to_frame == self._to_frame).all():
            return None
        last, self._to_frame = self._to_frame, to_frame
        return (last @ cv2.invert(to_frame)[1]) * _TO_FULL_SIZE  # type: ignore[no-any-return]

    def _register(self, texture: NDArray[np.uint8]) -> tuple[Homography | None, float]:
        """Return the map from the key to this frame, and the share of corners that obey it."""
        if len(self._corners) < _FEWEST_POINTS:
            return None, 0.0
        guesses = transform(self._corners, self._to_frame)
        before, after = followed(self._key, texture, self._corners, guesses, LEVELS)
        if len(before) < _FEWEST_POINTS:
            return None, 0.0
        travel = _distances(before, after)
        # A moving camera leaves few corners where they were; traffic may move most of them.
        at_rest = before[travel < _AT_REST]
        if len(at_rest) >= 0.35 * len(before) and _widespread(at_rest, texture, 0.4):
            return np.eye(3), 1.0
        fitted = _fit(before, after, wide=median(travel) > _FAR)
        if fitted is None:
            return None, 0.0
        obeying = before[_distances(transform(before, fitted), after) < 2 * _TOLERANCE]
        if len(obeying) < max(_FEWEST_POINTS, 0.25 * len(before)):
            return None, 0.0
        kept = len(obeying) / len(self._corners)
        return fitted if _widespread(obeying, texture, 0.2) else None, kept


def _widespread(corners: Floats, texture: NDArray[np.uint8], share: float) -> bool:
    """Say whether corners span that share of the picture, as those of one target do not."""
    _, _, w, h = cv2.boundingRect(corners)
    return w * h > share * texture.size


def _fit(before: Floats, after: Floats, *, wide: bool) -> Homography | None:
    """Fit a similarity; after a `wide` move, a homography where that is clearly better."""
    similarity, _ = cv2.estimateAffinePartial2D(
        before, after, ransacReprojThreshold=_TOLERANCE, maxIters=100, refineIters=2
    )
    if similarity is None:
        return None
    best: Homography = np.eye(3)
    best[:2] = similarity
    misses = _distances(transform(before, best), after)
    near = misses < 5 * _TOLERANCE
    if wide and median(misses) > _AT_REST and near.sum() >= 2 * _FEWEST_POINTS:
        general: Any
        general, _ = cv2.findHomography(before[near], after[near])
        if general is not None and (
            median(_distances(transform(before, general), after)) < 0.7 * median(misses)
        ):
            best = general
    return best if 0.5 < cv2.determinant(best) < 2 else None


def _distances(first: Floats, second: Floats) -> Floats:
    return np.hypot(*(first - second).T)  # type: ignore[no-any-return]
