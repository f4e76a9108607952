"""How many frame periods have passed, from stamps that may be missing or wrong."""

from typing import NamedTuple

_REMEMBERED = 9  # The period is the median of so many intervals. Tuned on SOT.
_LONGEST = 60  # The most periods that a gap counts for. Chosen to equal `LONG_ABSENCE`.


class FrameCounter(NamedTuple):
    """The last stamp, and the intervals before it."""

    stamp: int | None = None
    intervals: tuple[int, ...] = ()

    def advanced(self, stamp: int | None) -> tuple["FrameCounter", int]:
        """Return it at `stamp` and the periods since the last one; 1 if it cannot tell."""
        if stamp is None or self.stamp is None or stamp <= self.stamp:
            return FrameCounter(stamp, self.intervals), 1
        interval = int(stamp - self.stamp)
        intervals = (*self.intervals[1 - _REMEMBERED :], interval)
        period = sorted(intervals)[(len(intervals) - 1) // 2]
        return FrameCounter(stamp, intervals), min(max(round(interval / period), 1), _LONGEST)
