"""Choosing a few pictures that stand for many."""

from collections.abc import Sequence

import cv2
import numpy as np
from numpy.typing import NDArray

from sparse_tracking.imaging.images import standardise

_THUMBNAIL_SIDE = 16
_MOST_COMPARED = 3000
"""Every pair is compared, so more pictures than this are first thinned evenly."""


def representatives(pictures: Sequence[NDArray[np.uint8]], count: int) -> list[int]:
    """Return the indices, in order, of at most `count` pictures such that each is near to one.

    This is greedy facility location: each choice is the picture that most reduces everyone's
    distance to their nearest choice. Repeats of a view add nothing, so a long stop in a clip
    yields one picture and a turn yields many. Unlike farthest-point sampling it does not seek
    out a single freak.
    """
    if len(pictures) <= count:
        return list(range(len(pictures)))
    kept = np.linspace(0, len(pictures) - 1, min(len(pictures), _MOST_COMPARED)).round().astype(int)
    shape = (_THUMBNAIL_SIDE, _THUMBNAIL_SIDE)
    small = (cv2.resize(pictures[i], shape, interpolation=cv2.INTER_AREA) for i in kept)
    points = np.array([standardise(s.astype(np.float32)).ravel() for s in small]) / _THUMBNAIL_SIDE
    likeness = 1 + points @ points.T
    covered = np.zeros(len(kept), np.float32)
    # Gains only fall, so an old one is a bound and need be renewed only while it is the largest.
    gains, chosen = likeness.sum(axis=1), list[int]()
    while len(chosen) < min(count, len(kept)):
        best = int(gains.argmax())
        gains[best] = np.maximum(likeness[best] - covered, 0).sum()
        if gains[best] >= gains.max():
            chosen.append(int(kept[best]))
            covered, gains[best] = np.maximum(covered, likeness[best]), -1
    return sorted(chosen)
