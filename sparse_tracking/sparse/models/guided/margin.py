"""The empty rim of a loosely drawn box, which does not grow or shrink with the target."""

from typing import NamedTuple

import cv2
import numpy as np

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.imaging.images import Floats, Image, grey_patch

_SIDE = 32  # The box is examined in so many pixels a side. Chosen.
_STRAY = 0.03  # This share of its edges may lie beyond the target at each end. Tuned on SOT.
_LOOSE = (0.06, 0.14)  # The empty shares of a tight box and of a surely loose one. Tuned on SOT.
_MOST = 0.5  # A target that fills less may well have parts too faint to show. Tuned on SOT.


class Margin(NamedTuple):
    """How the box that is reported differs from the one that is followed.

    Attributes:
        filled: The share of the followed box's sides that the target takes.
        across: The pixels that are added to the target's width,
        down: and to its height.
    """

    filled: float = 1.0
    across: float = 0.0
    down: float = 0.0

    def reported(self, followed: Box) -> Box:
        """Return the target in `followed`, with the margin around it."""
        if self.filled == 1:
            return followed
        w, h = self.filled * followed.w + self.across, self.filled * followed.h + self.down
        return Box.around(*followed.centre, w, h)

    def stretched(self, followed: Box, wanted: Box) -> tuple["Margin", Box]:
        """Return the margin and the followed box, both stretched so that `wanted` is reported."""
        if self.filled == 1:
            return self, wanted
        now = self.reported(followed)
        wider, taller = wanted.w / now.w, wanted.h / now.h
        margin = Margin(self.filled, self.across * wider, self.down * taller)
        return margin, Box.around(*wanted.centre, followed.w * wider, followed.h * taller)


def margin_in(image: Image, box: Box) -> Margin:
    """Return a first box's margin. It has one only if it is free of edges on both axes."""
    patch = grey_patch(image, box, (_SIDE, _SIDE))
    edges = cv2.Sobel(patch, -1, 1, 0) ** 2 + cv2.Sobel(patch, -1, 0, 1) ** 2
    if not edges.any():
        return Margin()
    empty = [_empty_share(edges.sum(axis=axis)) for axis in (0, 1)]
    share = float(np.interp(min(empty), _LOOSE, (0, 1))) * min(max(empty), _MOST)
    return Margin(1 - share, share * float(box.w), share * float(box.h))


def _empty_share(profile: Floats) -> float:
    total = np.concatenate([[0], np.cumsum(profile)])
    low, high = np.interp([_STRAY, 1 - _STRAY], total / total[-1], np.linspace(0, 1, len(total)))
    return max(1 - float(high - low) / (1 - 2 * _STRAY), 0.0)
