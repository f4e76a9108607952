"""Two scales at the cost of one: the whole frame shrunk, and a band of its rows enlarged.

From a camera near the ground, small vehicles lie in a few rows by the horizon. Large ones need few
pixels, and the sky needs none. The band is where the network has lately found small things.
"""

import collections
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sparse_tracking.detection.messages import Detection
from sparse_tracking.detection.network.layouts import CONFIDENT, Candidates, Shape

_OVERVIEW = 0.55  # The whole frame's scale beside a band, in its usual scale. Tuned on traffic.
_SMALL = 48.0  # Usual input pixels under which the overview sees things poorly. Tuned on traffic.
_TINY = 32.0  # The same under which it loses them. Tuned on traffic.
_LEAST_ZOOM = 1.1  # A band that gains less is not worth the overview. Tuned on traffic.
_WHOLE_EVERY = 5  # One pass in so many has no band; odd, for mirroring. Tuned on traffic.
_MEMORY = 32  # Passes whose boxes place the band. Tuned on traffic.
_FEWEST_BOXES = 4  # Fewer may all be false. Tuned on traffic.
_LEAST_SCORE = 0.3  # Weaker boxes are mostly clutter. Tuned on traffic.
_STRAYS = 0.05  # The share of old or unsure boxes that may be beyond each edge. Tuned on traffic.
_MARGIN = 0.03  # Of the frame's height, for what moves between passes. Tuned on traffic.
_ROUNDING = 0.07  # By this share a band may exceed its pixels. Chosen.
_CUT = 4.0  # Input pixels from the band's edge within which a box is cut. Chosen.


class Band(NamedTuple):
    """One pass's two pictures.

    Attributes:
        top: The band's first row in the frame.
        bottom: The row after its last.
        shape: The input's rows and columns for the band.
        overview: The same for the whole frame.
    """

    top: int
    bottom: int
    shape: Shape
    overview: Shape

    def merged(self, overview: Candidates, enlarged: Candidates, height: int) -> Candidates:
        """Return both pictures' candidates, each from where it sees best, in the frame's pixels."""
        enlarged = enlarged._replace(corners=enlarged.corners + np.tile([[0, self.top]], 2))
        cut = _CUT * (self.bottom - self.top) / self.shape[0]
        # By the edges both count, so that no box falls between the two.
        outdone = self._holds(overview, 3 * cut, height)
        return overview.taken(~outdone).joined(enlarged.taken(self._holds(enlarged, cut, height)))

    def _holds(self, candidates: Candidates, margin: float, height: int) -> np.ndarray:
        top = self.top + margin if self.top else -math.inf
        bottom = self.bottom - margin if self.bottom < height else math.inf
        return np.asarray((candidates.corners[:, 1] > top) & (candidates.corners[:, 3] < bottom))


class BandFinder:
    """Places the band in one camera's frames.

    Args:
        frame: Their rows and columns.
        usual: Those of the input for a whole frame. A band and its overview have as many pixels.
        stride: What an input's sides must be multiples of.
        most_zoom: `net.zoom`.
    """

    def __init__(self, frame: Shape, usual: Shape, stride: int, most_zoom: float) -> None:
        self._frame, self._stride, self._most_zoom = frame, stride, most_zoom
        self._scale = min(usual[0] / frame[0], usual[1] / frame[1])
        self._overview = self._whole(_OVERVIEW * usual[0]), self._whole(_OVERVIEW * usual[1])
        self._pixels = max(math.prod(usual) - math.prod(self._overview), 0)  # Left for the band.
        self._passes: collections.deque[list[Detection]] = collections.deque(maxlen=_MEMORY)
        self._count = 0

    def note(self, found: Sequence[Detection]) -> None:
        """Take what a pass has found."""
        small = (one for one in found if one.box.size * self._scale < _SMALL)
        self._passes.append([one for one in small if one.score > _LEAST_SCORE])
        self._count += 1

    def next_band(self) -> Band | None:
        """Return the next pass's band, or None if it is to see the whole frame as usual."""
        wanted = self._rows() if self._count % _WHOLE_EVERY else None
        if wanted is None:
            return None
        (height, width), stride, (top, bottom) = self._frame, self._stride, wanted
        pixels = self._pixels
        scale = min(math.sqrt(pixels / ((bottom - top) * width)), self._most_zoom * self._scale)
        for columns in range(int(scale * width / stride + 1e-6) * stride, 0, -stride):
            if columns < _LEAST_ZOOM * self._scale * width:
                break
            rows = self._whole(pixels / columns)
            tall = min(round(rows * width / columns), height)
            if tall >= bottom - top and rows * columns <= (1 + _ROUNDING) * pixels:
                first = int(min(max((top + bottom - tall) / 2, 0), height - tall))
                return Band(first, first + tall, (rows, columns), self._overview)
        return None

    def _rows(self) -> tuple[float, float] | None:
        """Return the rows of most small things, and of all tiny ones that are sure and recent."""
        boxes = [one.box for one in itertools.chain(*self._passes)]
        if len(boxes) < _FEWEST_BOXES or not self._passes[-1]:
            return None
        strays, recent = int(_STRAYS * len(boxes)), list(self._passes)[-_WHOLE_EVERY:]
        sure = [one.box for one in itertools.chain(*recent) if one.score >= CONFIDENT]
        sure = [box for box in sure if box.size * self._scale < _TINY]
        tops = sorted(box.y for box in boxes)[strays], *(box.y for box in sure)
        bottoms = sorted(b.y + b.h for b in boxes)[-1 - strays], *(b.y + b.h for b in sure)
        height = self._frame[0]
        return max(min(tops) - _MARGIN * height, 0), min(max(bottoms) + _MARGIN * height, height)

    def _whole(self, side: float) -> int:
        return max(round(side / self._stride), 2) * self._stride
