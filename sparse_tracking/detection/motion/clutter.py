"""Telling clutter from faint traffic: leaves, waves and parallax make blobs that go nowhere."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparse_tracking.detection.messages import Detection
from sparse_tracking.imaging.boxes import Box, overlap

# The scores of blobs at twice and three times their threshold.
_FAINT = 2 / 3
_STRONG = 3 / 4
_CELLS = 8  # The map of clutter has so many cells a side. Chosen.
_REACH = 0.4  # A blob counts for this far around it, as a share of the picture. Tuned on blobs.
_RATE = 0.03  # The map's learning rate. Tuned on blobs.
# Fleeting blobs a frame at which the threshold starts to rise, and is highest. Tuned on blobs.
_LEVELS = (0.02, 0.08)
_TRAFFIC = 1.0  # A travelling blob excuses so many, as its pieces. Tuned on blobs.
_LINK_IOU = 0.5  # With this IoU, a blob continues one of the last frame. Tuned on blobs.
_TRAVEL = 0.75  # Sizes from its origin at which a blob has travelled. Tuned on blobs.
_AGE = 8  # It must have lasted so many frames too. Tuned on blobs.
_SWAMPED = 1.0  # With so many a frame in most places, motion cannot serve. Tuned on blobs.


class _Trail(NamedTuple):
    blob: Detection
    origin: Box
    age: int = 0
    travelled: bool = False


class Clutter:
    """A map of where faint blobs come and go. There, a faint blob must travel to be reported."""

    def __init__(self) -> None:
        self._map = np.zeros((_CELLS, _CELLS))
        self._traffic = np.zeros((_CELLS, _CELLS))
        self._trails: list[_Trail] = []

    @property
    def is_everywhere(self) -> bool:
        """Whether it fills most of the picture, as the parallax of a driving camera does."""
        return bool(np.median(self._map) > _SWAMPED)

    def sifted(
        self, blobs: list[Detection], shape: tuple[int, ...], slowness: float = 1.0
    ) -> list[Detection]:
        """Learn from the next frame's blobs, and return those that are no clutter.

        `slowness` is the camera's period over the usual one. The further apart the frames are, the
        less a fleeting blob says, as a vehicle's blobs then seldom overlap either.
        """
        self._map *= 1 - _RATE
        for blob, *_, travelled in self._link(blobs):
            if blob.score < _FAINT and not travelled:
                self._map += _RATE * _around(blob.box, shape)
        self._traffic *= 1 - _RATE
        for trail in self._trails:
            if trail.travelled:
                self._traffic += _RATE * _around(trail.blob.box, shape)
        return [
            t.blob
            for t in self._trails
            if t.travelled or t.blob.score >= self._least(t, shape, slowness)
        ]

    def _link(self, blobs: list[Detection]) -> list[_Trail]:
        """Continue the trails with `blobs`, and return those that have ended."""
        old, self._trails = dict(enumerate(self._trails)), []
        boxes = np.reshape([trail.blob.box for trail in old.values()], (-1, 4))
        ious = overlap(np.reshape([blob.box for blob in blobs], (-1, 1, 4)), boxes)
        for blob, own in zip(blobs, ious, strict=True):
            last = old.pop(int(own.argmax()), None) if own.max(initial=0) > _LINK_IOU else None
            if last is None:
                self._trails.append(_Trail(blob, blob.box))
                continue
            far = math.dist(blob.box.centre, last.origin.centre) > _TRAVEL * blob.box.size
            travelled = last.travelled or (far and last.age >= _AGE)
            self._trails.append(_Trail(blob, last.origin, last.age + 1, travelled))
        return list(old.values())

    def _least(self, trail: _Trail, shape: tuple[int, ...], slowness: float) -> float:
        x, y = trail.blob.box.centre
        cell = int(y * _CELLS / shape[0]), int(x * _CELLS / shape[1])
        level = self._map[cell] / max(slowness, 1.0) - _TRAFFIC * self._traffic[cell]
        return float(np.interp(level, _LEVELS, (0.5, _STRONG)))


def _around(box: Box, shape: tuple[int, ...]) -> NDArray[np.float64]:
    """Return a Gaussian on the map's cells, which is 1 at the box."""
    middles = (np.arange(_CELLS) + 0.5) / _CELLS
    across, down = (
        np.exp(-0.5 * ((middles - place / side) / _REACH) ** 2)
        for place, side in zip(box.centre, shape[1::-1], strict=True)
    )
    return np.outer(down, across)
