"""Test-time augmentation at no cost: every other pass sees the frame mirrored.

A network errs alike on frames that are alike, which no filter averages out. Its errors on the
mirror image are others.
"""

import math
from collections.abc import Callable

from sparse_tracking.detection.messages import Detection
from sparse_tracking.detection.network.layouts import CONFIDENT
from sparse_tracking.imaging.boxes import pair_overlap

_SAME_IOU = 0.5  # The usual IoU of a match.
_AGREEMENT = 0.7  # The share of confident boxes that the mirror image must give. Tuned on traffic.
_RETRY = 16  # Passes after which a network that disagreed with itself is tried again.


class Mirroring:
    """Mirrors in turns, once the network has named the same things both ways on one frame.

    So one whose classes depend on left and right is left alone.
    """

    def __init__(self, wanted: bool = True) -> None:
        self._agrees, self._passes, self._next_trial = False, 0, 1 if wanted else math.inf

    def run(self, find: Callable[[bool], list[Detection]]) -> list[Detection]:
        """Return what `find(mirrored)` gives for this pass. Its boxes are in the frame's pixels."""
        self._passes += 1
        if self._agrees:
            return find(self._passes % 2 == 0)
        plain = find(False)
        sure = [one for one in plain if one.score >= CONFIDENT]
        if sure and self._passes > self._next_trial:
            mirrored, self._next_trial = find(True), self._passes + _RETRY
            found = sum(any(_is_same(one, other) for other in mirrored) for one in sure)
            self._agrees = found >= _AGREEMENT * len(sure)
        return plain


def _is_same(one: Detection, other: Detection) -> bool:
    return one.label == other.label and pair_overlap(one.box, other.box) > _SAME_IOU
