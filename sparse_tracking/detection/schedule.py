"""On which frames a detector is asked. A frame that it never saw does not count as a miss."""

import bisect
import collections
import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

from sparse_tracking.detection.messages import ObjectDetector

USUAL_DELAY = 1
"""Frames by which detections are late in the commands and in replay. On a robot both nodes get a
frame at the same time, so what the detector finds in it can act no sooner than on the next."""
LONGEST_DELAY = 600

_STRAYS = 0.1  # The share of gaps that may be shorter than the step, as where frames were lost.


class Looks(NamedTuple):
    """The frames that a recorded detector saw, which a file shows only by the spacing of its rows.

    Attributes:
        listed: Those that have rows, in order.
        step: From one to the next. Where a longer gap has room for more, they were empty.
    """

    listed: list[int]
    step: int

    @classmethod
    def among(cls, frames: Iterable[int]) -> "Looks | None":
        """Return the looks, if most of the frames with rows are the same step of over 1 apart."""
        listed = sorted(frames)
        gaps = [b - a for a, b in itertools.pairwise(listed)]
        step, count = collections.Counter(gaps or [1]).most_common(1)[0]
        # A camera's frames are numbered as they come, so its steps waver by one.
        shortest = max(step - 1, 2)
        near = sum(shortest <= gap <= step + 1 or gap % step == 0 for gap in gaps)
        regular = count > 1 and 2 * near > len(gaps)
        if step == 1 or not regular or sum(gap < shortest for gap in gaps) > _STRAYS * len(gaps):
            return None
        return cls(listed, step)

    def include(self, index: int) -> bool:
        """Say whether the detector saw that frame."""
        place = bisect.bisect_right(self.listed, index)
        before = self.listed[max(place - 1, 0)]
        after = self.listed[place] if place < len(self.listed) else math.inf
        return index == before or ((index - before) % self.step == 0 and after - index > 1)


class Schedule:
    """Every `every`th frame from the `turn`th; of a recording, only frames that its detector saw.

    Attributes:
        step: The usual number of frames from one that is due to the next.
    """

    def __init__(self, every: int, detector: ObjectDetector | None = None, turn: int = 0) -> None:
        self._looks: Looks | None = getattr(detector, "looks", None)
        own = self._looks.step if self._looks else 1
        self._every, self._count = math.ceil(every / own), itertools.count(-turn)
        self.step = self._every * own

    def is_due(self, index: int) -> bool:
        """Say whether the next frame, which is number `index` of its footage, is to be detected."""
        seen = self._looks is None or self._looks.include(index)
        return seen and next(self._count) % self._every == 0
