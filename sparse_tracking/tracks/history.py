"""The last frames and their times, so that work can start from the frame of a late message."""

import bisect
import collections
import math
import operator
from typing import NamedTuple

import numpy as np

from sparse_tracking.imaging.images import Image
from sparse_tracking.tracks.glance import Glance, glance_at

MOST_BYTES = 256 * 2**20
"""Where the history would take more memory than this, neighbouring frames share one picture."""

USUAL_PERIOD = 1 / 30
"""Seconds from frame to frame where stamps do not say, and in settings that count frames."""

_PLAUSIBLE_PERIODS = (1e-3, 2.0)
"""A step between stamps outside these seconds is the clock's doing, not the camera's."""


class Moment(NamedTuple):
    """A frame.

    Attributes:
        number: Counts the frames given, and so rises whatever the stamps do.
        stamp: As given, in nanoseconds.
        image: Its picture.
        time: Seconds at which the picture was taken. It never falls, and it stands still while a
            camera repeats one picture.
        glance: At its picture, once for all the trackers.
    """

    number: int
    stamp: int
    image: Image
    time: float = 0.0
    glance: Glance | None = None


class FrameHistory:
    """Recent frames of one size, oldest first, whose stamps never fall.

    Attributes:
        period: The camera's seconds a frame, as last measured.
        usual_period: The same over the last few frames.
        is_full: Whether a frame has been dropped to make room.
    """

    def __init__(self) -> None:
        self._moments: collections.deque[Moment] = collections.deque()
        self._unpictured = 0.0
        self._periods: collections.deque[float] = collections.deque(maxlen=8)
        self.period = self.usual_period = USUAL_PERIOD
        self.is_full = False

    @property
    def newest(self) -> Moment | None:
        """The frame last added."""
        return self._moments[-1] if self._moments else None

    def add(self, image: Image, stamp: int, length: int) -> Moment:
        """Keep a copy of `image` and at most `length` frames before it."""
        moments, last = self._moments, self.newest
        moment = Moment(0, stamp, image.copy(), glance=glance_at(image))
        if last is not None:
            moment = moment._replace(number=last.number + 1, time=self._time(last, moment))
            if stamp < last.stamp or image.shape != last.image.shape:
                moments.clear()
        moments.append(moment)
        while len(moments) > length + 1:
            moments.popleft()
            self.is_full = True
        sharing = math.ceil((length + 1) * image.nbytes / MOST_BYTES)
        # The last two keep their own pictures, as most messages are about those.
        if len(moments) > 3 and moments[-3].number % sharing:
            moments[-3] = moments[-3]._replace(image=moments[-4].image)
        return moment

    def find(self, stamp: int) -> Moment | None:
        """Return the frame nearest to `stamp`, the newest of equals; None outside the history.

        A stamp of 0 that no frame has stands for the newest frame.
        """
        moments, stamp_of = self._moments, operator.attrgetter("stamp")
        if moments and moments[0].stamp <= stamp <= moments[-1].stamp:
            later = bisect.bisect_left(moments, stamp, key=stamp_of)
            beside = moments[later].stamp, moments[max(later - 1, 0)].stamp
            nearest = min(beside, key=lambda other: abs(other - stamp))
            return moments[bisect.bisect_right(moments, nearest, key=stamp_of) - 1]
        return self.newest if stamp == 0 else None

    def at(self, number: int) -> Moment:
        """Return that frame, or the nearest that is kept."""
        return self._moments[min(max(number - self._moments[0].number, 0), len(self._moments) - 1)]

    def _time(self, last: Moment, now: Moment) -> float:
        shortest, longest = _PLAUSIBLE_PERIODS
        step = (now.stamp - last.stamp) / 1e9
        if shortest <= step <= longest:
            self._periods.append(step)
            self.period, self.usual_period = step, sum(self._periods) / len(self._periods)
        self._unpictured += self.period
        assert now.glance is not None and last.glance is not None
        alike = self._unpictured <= longest and np.array_equal(now.glance.grey, last.glance.grey)
        if alike and np.array_equal(now.image, last.image):
            return last.time
        passed, self._unpictured = self._unpictured, 0.0
        return last.time + passed
