"""The last few frames, so that work can start from the frame that a late message is about."""

import collections
from typing import NamedTuple

from sparse_tracking.imaging.images import Image

MOST_BYTES = 256 * 2**20
"""The history is shorter than asked for where it would take more memory than this."""


class Moment(NamedTuple):
    """A frame. Its `number` counts the frames given, and so rises whatever the stamps do."""

    number: int
    stamp: int
    image: Image


class FrameHistory:
    """Recent frames, oldest first, whose stamps never fall."""

    def __init__(self) -> None:
        self._moments: collections.deque[Moment] = collections.deque()

    @property
    def newest(self) -> Moment | None:
        """The frame last added."""
        return self._moments[-1] if self._moments else None

    def add(self, image: Image, stamp: int, length: int) -> Moment:
        """Keep a copy of `image` and at most `length` frames before it."""
        last = self.newest
        if last is not None and stamp < last.stamp:
            self._moments.clear()
        self._moments.append(Moment(last.number + 1 if last else 0, stamp, image.copy()))
        while len(self._moments) > max(min(length + 1, MOST_BYTES // image.nbytes), 2):
            self._moments.popleft()
        return self._moments[-1]

    def find(self, stamp: int) -> Moment | None:
        """Return the frame nearest to `stamp`, the newest of equals; None outside the history.

        A stamp of 0 that no frame has stands for the newest frame.
        """
        if self._moments and self._moments[0].stamp <= stamp <= self._moments[-1].stamp:
            return min(reversed(self._moments), key=lambda moment: abs(moment.stamp - stamp))
        return self.newest if stamp == 0 else None

    def after(self, number: int) -> Moment:
        """Return the frame after that one, or the oldest if it has been dropped."""
        return self._moments[max(number + 1 - self._moments[0].number, 0)]
