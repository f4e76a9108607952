"""A track's sparse tracker: it may lag behind and skip frames, and it reports to the course."""

import copy
import math
from collections.abc import Callable, Sequence

from sparse_tracking.imaging.boxes import Box, clipped, pair_overlap, share_inside
from sparse_tracking.tracks.association import at_border, is_taken
from sparse_tracking.tracks.course import Course
from sparse_tracking.tracks.history import FrameHistory, Moment
from sparse_tracking.tracks.kalman import Kind
from sparse_tracking.tracks.result import TrackResult, TrackState
from sparse_tracking.tracks.tracker import Tracker

MOST_LAG = 1.5
"""Seconds. A tracker further behind than this will not catch up, and takes one leap."""

_STRIDE = 0.14
"""Seconds that a tracker may skip in one step: a vehicle changes little in that time."""
_AGREEMENT = 0.85
"""A tracker that overlaps the fused box less is following something else too."""
_DOUBT_LOOSENESS = 6.0
"""How much more a tracker's box is off at confidence 0 than at 1, in the latter's deviations."""
_HEDGE = 0.1
"""Seconds. A tracker reports half the change of size that it sees, against jitter. Over a step
this long the change is real, and counts in full."""


class Follower:
    """Runs one `Tracker` from `box` in `moment` on. A `steered` one looks where the course says.

    Attributes:
        tracker: It has no target until the first `work`.
        moment: The last frame that it was given, or the one in which it is to start.
        result: Its last result; None until it has started.
        due: Whether it is to start, or to start again.
        served: The time of its last work, or of the first frame in which it went without.
        keepsake: A copy from when it last held the whole target, to know that again by.
    """

    def __init__(self, tracker: Tracker, moment: Moment, box: Box, *, steered: bool) -> None:
        self.tracker, self.moment, self._start, self._steered = tracker, moment, box, steered
        self.result: TrackResult | None = None
        self.keepsake: Tracker | None = None
        self.due, self._entering = True, True
        self.served: float | None = None

    @property
    def sees(self) -> bool:
        """Whether the target was in sight in `moment`."""
        return self.due or (self.result is not None and self.result.state == TrackState.TRACKING)

    def lag(self, now: Moment) -> float | None:
        """Return by how many seconds it is behind, or None where it has no work."""
        if self.due:
            return now.time - self.moment.time + _STRIDE
        behind = self.moment.time < now.time if self._steered else self.moment.number < now.number
        return now.time - self.moment.time if behind else None

    def wait(self, now: Moment) -> float:
        """Note that it goes without work in this frame, and return for how long it has."""
        self.served = now.time if self.served is None else self.served
        return now.time - self.served

    def compare(self, course: Course, moment: Moment, *, whole: bool) -> None:
        """Restart it unless it agrees with a detection that the course has just taken in."""
        fused, shape = course.at(moment.number), moment.image.shape
        box = clipped(fused.box, shape)
        agreement = pair_overlap(box, clipped(fused.tracker_box, shape))
        if self.sees and not self.due and agreement >= _AGREEMENT:
            self.keepsake = copy.copy(self.tracker) if whole else self.keepsake
        elif share_inside(box, shape):
            self.restart(moment, box)
            self.keepsake = None if whole else self.keepsake

    def restart(self, moment: Moment, box: Box) -> None:
        """Have the next `work` learn the target anew."""
        self.moment, self._start, self.due = moment, box, True

    def work(
        self,
        course: Course,
        history: FrameHistory,
        now: Moment,
        taken: Callable[[Moment], list[Box]],
    ) -> None:
        """Start if that is due; else take a step towards `now`, but not into a `taken` box."""
        last, self.served = self.moment, now.time
        if self.due:
            # Class evidence from before it had driven in whole is dropped: half a bus is a van.
            self.result = self.tracker.init(last.image, self._start, keep_class=not self._entering)
            self._entering = self._entering and at_border(self._start, last.image.shape)
            self.due = False
            course.measure(last.number, Kind.RESTART, self._start)
            return
        behind = now.time - last.time
        strides = math.ceil(behind / _STRIDE) if _STRIDE < behind < MOST_LAG else 1
        self.moment = moment = history.at(
            last.number + math.ceil((now.number - last.number) / strides)
        )
        expected = course.at(moment.number).tracker_box if self.sees and self._steered else None
        if expected is not None and not share_inside(expected, moment.image.shape):
            return
        trial = self.tracker if self.sees else copy.copy(self.tracker)
        result = trial._update(moment.image, moment.stamp, expected, moment.glance)
        found = result.state == TrackState.TRACKING
        if found and not self.sees and is_taken(result.box, taken(moment)):
            return
        self.tracker, self.result = trial, result
        if not self._steered:
            course.measure(moment.number, Kind.DETECTION, result.box)
        elif found:
            box = _unhedged(result.box, expected or result.box, moment.time - last.time)
            looseness = 1 + _DOUBT_LOOSENESS * (1 - result.confidence)
            course.measure(moment.number, Kind.TRACKER, box, looseness)

    def resume(self, moment: Moment, box: Box, taken: Sequence[Box]) -> Box | None:
        """Go on from `box` in `moment` if the target is there, and return where exactly.

        All since the keepsake is unlearned, as in the restart of Mei, Zhou, Wu and Porikli.
        """
        trial = copy.copy(self.keepsake or self.tracker)
        result = trial.resume(moment.image, box)
        if result is None or is_taken(result.box, taken):
            return None
        self.tracker, self.result, self.moment, self.due = trial, result, moment, False
        self.served = None
        return result.box


def _unhedged(box: Box, expected: Box, seconds: float) -> Box:
    more = min(seconds / _HEDGE, 1.0)
    w, h = box.w * (box.w / expected.w) ** more, box.h * (box.h / expected.h) ** more
    return Box.around(*box.centre, w, h)
