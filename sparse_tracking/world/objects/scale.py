"""A check of the calibration's scale against the sizes of the vehicles that a camera sees."""

import collections
from collections.abc import Sequence

import numpy as np

from sparse_tracking.world.objects.cuboid import BOTTOM, TOP, UNMEASURED, Edges, Ground
from sparse_tracking.world.objects.sizes import size_prior

_FEWEST, _MOST = 5, 40
"""The tracks by which the scale is judged. Chosen."""
_FACTOR = 2.0
"""By which three in four must be too large or too small. A heading explains 1.5, and feet 3.3."""
_LEAST_DROP = 0.05
"""Radians below the horizon. A foot that is higher tells too little of the range. Chosen."""


class ScaleCheck:
    """Compares each track's first whole box, at the range of its foot, with its class's size.

    Attributes:
        trouble: What is wrong with the scale; empty if nothing seems to be.
    """

    def __init__(self) -> None:
        self.trouble = ""
        self._ratios = collections.deque[float](maxlen=_MOST)
        self._judged = collections.deque[int](maxlen=1024)

    def take(self, tracks: Sequence[tuple[int, str]], edges: Edges, ground: Ground) -> None:
        """Take the ids and classes of the tracks in sight, with their boxes' edges."""
        for row, (number, label) in enumerate(tracks):
            if not label or number in self._judged:
                continue
            (length, width, height), deviations = size_prior(label)
            rays = edges.rays[row]
            drop = rays[BOTTOM, :2] @ ground.slope - rays[BOTTOM, 2]
            whole = (edges.variances[row] < UNMEASURED).all()
            if deviations[2] > height / 5 or drop < _LEAST_DROP or not whole:
                continue
            angles = np.linalg.norm(rays[[0, TOP]] - rays[[1, BOTTOM]], axis=1)
            upright = height * np.sqrt(max(1 - drop**2, 0))
            end_on, side_on = width * (upright + length * drop), length * (upright + width * drop)
            area = angles.prod() * (ground.height / drop) ** 2
            self._judged.append(number)
            self._ratios.append(np.sqrt(area / np.sqrt(end_on * side_on)))
            self._judge()

    def _judge(self) -> None:
        low, middle, high = np.percentile(self._ratios, (25, 50, 75))
        wrong = len(self._ratios) >= _FEWEST and (low > _FACTOR or high < 1 / _FACTOR)
        self.trouble = bool(wrong) * (
            f"the vehicles are {middle:.1f} times their classes' size, so distances and speeds are "
            "wrong; check that the ground points or the camera's height are in metres and not in "
            "feet, and its pitch and calibration"
        )
