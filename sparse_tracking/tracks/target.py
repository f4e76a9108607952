"""One target as the keeper holds it: its life, its course, its tracker and its name."""

import copy
import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from sparse_tracking.detection.messages import Detection
from sparse_tracking.imaging.boxes import Box, clipped, overlap, share_inside
from sparse_tracking.recognition.verdict import VehicleClass
from sparse_tracking.tracks.association import Place, at_border
from sparse_tracking.tracks.course import Course, Kind
from sparse_tracking.tracks.evidence import Evidence
from sparse_tracking.tracks.follower import Follower
from sparse_tracking.tracks.history import FrameHistory, Moment
from sparse_tracking.tracks.keeper_settings import KeeperSettings
from sparse_tracking.tracks.life import Event, Life, Phase
from sparse_tracking.tracks.naming import Votes
from sparse_tracking.tracks.result import Indicators, TrackResult, TrackState
from sparse_tracking.tracks.tracker import Tracker

_AGREEMENT = 0.82
"""A tracker that overlaps the fused box less is following something else too, and is restarted."""
_WEAK_LOOSENESS = 3.0
"""How much more a box of score 0 is off than one of score 1, in the latter's deviations."""
_BLOB_LOOSENESS = 1.5
"""The same for a blob of motion, whose outline frays."""
_RESHAPED = 0.55
"""A blob that overlaps its track less has joined another or parted from one; it has not moved."""
_DOUBT_LOOSENESS = 6.0
"""And for a tracker's box at confidence 0."""
_HEDGE = 0.1
"""Seconds. A tracker reports half the change of size that it sees, against jitter. Over a step
this long the change is real, and counts in full."""
_STRIDE = 0.14
"""Seconds that a tracker may skip in one step: a vehicle changes little in that time."""
_MOST_LAG = 1.5
"""Seconds. A tracker further behind than this will not catch up, and takes one leap."""
_KNOWN_PLACE = 0.2
"""Sizes. With a smaller spread, the filter's box is on the target without the tracker's help."""
_KEEPSAKE_SIZE = 0.95
"""A detection of this share of the whole size shows a target that nothing has begun to hide."""
_NO_PICTURE = np.zeros((0, 0), np.uint8)


@dataclasses.dataclass(frozen=True)
class Track:
    """One target in the newest frame.

    Attributes:
        id: From 1. It stays with the target and is never used again.
        result: Its box, state, confidence and class.
        appearance: A grey picture of it when last clearly seen.
        age: Frames since the track started.
    """

    id: int
    result: TrackResult
    appearance: NDArray[np.uint8] = dataclasses.field(compare=False, repr=False)
    age: int


class Target:
    """Passes what is seen of one target between its life, its course and its tracker.

    Attributes:
        id: Its track's id; 0 for a candidate.
        latest: The frame and the box of its last detection.
        restart: The frame in which its tracker is to be started next, if any.
        whole: Its box when last seen whole.
        speed: Its pixels a second then.
        refusals: For a candidate, the unseen tracks that it is not, and since when.
    """

    def __init__(self, moment: Moment, box: Box, history: FrameHistory, *, requested: bool) -> None:
        self.id, self.born, self.latest = 0, moment.number, (moment, box)
        self.life = Life(box, moment.time, requested, proven=requested, whole_size=box.size)
        self.follower: Follower | None = None
        self.restart: Moment | None = None
        self.refusals: dict[int, float] = {}
        self.whole, self.speed = box, 0.0
        self._votes, self._history = Votes(), history
        self._begin_course(moment, box)

    @property
    def is_sought(self) -> bool:
        """Whether it would take a better place, if one were proposed."""
        if self.follower is None or self.restart is not None:
            return False
        if self.life.requested:
            return self.follower.tracker._wants_proposals
        return self.life.phase in (Phase.COASTING, Phase.LOST)

    def place(self, moment: Moment) -> Place:
        """Return where it was in `moment`."""
        estimate = self.course.at(moment.number)
        box = clipped(estimate.box, moment.image.shape)
        return Place(box, estimate.spread, self.life.phase is Phase.TRACKING)

    def confirm(self, track_id: int) -> None:
        """Make a candidate a track, whose tracker starts where it was last detected."""
        self.id, (self.restart, self.whole) = track_id, self.latest
        self.born, self.life.sighted = self.restart.number, self.restart.time
        self.life.befall(Event.CONFIRMED)

    def hit(
        self, seen: Evidence, detection: Detection, settings: KeeperSettings, *, split: bool = False
    ) -> None:
        """Take in its detection. With `split`, that is one of several things that were in its box."""
        life, moment, box = self.life, seen.moment, detection.box
        self._votes.add(detection, seen.interval)
        if life.requested:
            return
        estimate, shape = self.course.at(moment.number), moment.image.shape
        kind, first = Kind.DETECTION, not life.beliefs
        if split and not life.recognised:
            life.whole_size = box.size
        if seen.source.recognises:
            life.note_object(seen, box, detection.score, settings.start_score * seen.boldness)
            looseness = 1 + _WEAK_LOOSENESS * max(1 - detection.score, 0.0)
        else:
            agreement = float(overlap(clipped(estimate.box, shape), box))
            life.note_blob(
                seen,
                box,
                1.0 if life.alone <= seen.interval else agreement,
                math.hypot(*estimate.velocity),
            )
            looseness = _BLOB_LOOSENESS
            if agreement < _RESHAPED and life.alone > seen.interval:
                kind = Kind.RESHAPE
            if life.recognised or not (life.is_whole(box) or at_border(box, shape) or not self.id):
                return
        self.latest = moment, box
        if not first:
            self.course.measure(
                moment.number,
                kind,
                box if kind is Kind.RESHAPE else _uncut(box, estimate.box, shape),
                looseness,
            )
        if self.follower is None or self.restart is not None:
            self.restart = moment if self.id else None
            return
        fused = self.course.at(moment.number)
        agrees = overlap(clipped(fused.box, shape), clipped(fused.tracker_box, shape)) >= _AGREEMENT
        if agrees and self.follower.sees:
            if box.size >= _KEEPSAKE_SIZE * life.whole_size:
                self.follower.keepsake = copy.copy(self.follower.tracker)
                self.whole, self.speed = box, math.hypot(*fused.velocity)
        elif life.believed:
            self.restart = moment

    def miss(self, seen: Evidence) -> None:
        """Take in a look without it."""
        self.life.note_miss(seen, math.hypot(*self.course.at(seen.moment.number).velocity))

    def resume(self, moment: Moment, box: Box, taken: Sequence[Box]) -> bool:
        """Go on from `box` in `moment`, if its tracker finds the target there."""
        if self.follower is None or not self.follower.resume(moment, box, taken):
            return False
        self.restart = None
        self._begin_course(moment, self.follower.result.box)
        self.course.measure(moment.number, Kind.RESTART, self.follower.result.box)
        self.life.note_resumption(moment.time)
        return True

    def rescale(self, before: Moment, moment: Moment) -> None:
        """Go on in `moment`, whose resolution is another than that of the frame `before`."""
        (height, width), (rows, columns) = before.image.shape[:2], moment.image.shape[:2]
        factors = (columns / width, rows / height) * 2
        box = Box(*np.multiply(self.course.at(before.number).box, factors).tolist())
        self.life.whole_size *= math.sqrt(factors[0] * factors[1])
        self._begin_course(moment, box)
        self.latest, self.whole = (moment, box), box
        if self.id and not self.life.requested:
            self.restart = moment

    def lag(self, now: Moment) -> float | None:
        """Return by how many seconds its tracker is behind, or None where it has no work."""
        if self.life.phase in (Phase.CANDIDATE, Phase.LOST) and not self.life.requested:
            return None
        if self.restart is not None or self.follower is None:
            return now.time - (self.restart or now).time + _STRIDE
        last = self.follower.moment
        behind = last.number < now.number if self.life.requested else last.time < now.time
        return now.time - last.time if behind else None

    def work(
        self,
        now: Moment,
        make_tracker: Callable[[], Tracker],
        taken: Callable[[Moment], dict[int, Box]],
    ) -> None:
        """Start its tracker if that is due; else give it one step towards `now`."""
        if self.restart is not None or self.follower is None:
            self._start_tracker(self.restart or now, make_tracker)
            return
        follower, moment = self.follower, now
        if _STRIDE < now.time - follower.moment.time < _MOST_LAG:
            frames = now.number - follower.moment.number
            strides = math.ceil((now.time - follower.moment.time) / _STRIDE)
            moment = self._history.at(follower.moment.number + math.ceil(frames / strides))
        expected, before = None, follower.moment.time
        if follower.sees and not self.life.requested:
            expected = self.course.at(moment.number).tracker_box
            if not share_inside(expected, moment.image.shape):
                follower.moment = moment
                return
        others = {} if follower.sees else taken(moment)
        follower.step(moment, expected, [box for key, box in others.items() if key != self.id])
        if self.life.requested:
            self._follow_tracker(follower)
        elif follower.sees:
            looseness = 1 + _DOUBT_LOOSENESS * (1 - follower.result.confidence)
            box = follower.result.box
            if expected is not None:
                more = min((moment.time - before) / _HEDGE, 1.0)
                w, h = (
                    side * (side / was) ** more
                    for side, was in zip(box[2:], expected[2:], strict=True)
                )
                box = Box.around(*box.centre, w, h)
            self.course.measure(moment.number, Kind.TRACKER, box, looseness)

    def review(self, now: Moment, settings: KeeperSettings) -> None:
        """Decide its phase in the newest frame."""
        life, follower, shape = self.life, self.follower, now.image.shape
        if life.requested:
            life.sighted = now.time if life.phase is Phase.TRACKING else life.sighted
            life.befall(Event.SIGHTED if follower is None or follower.sees else Event.VANISHED)
            return
        estimate = self.course.at(now.number)
        box = estimate.box
        followed = self.restart is not None or (follower is not None and follower.sees)
        held = followed or (
            (life.recognised or now.number - self.latest[0].number <= 1)
            and estimate.spread < _KNOWN_PLACE * box.size
        )
        was_lost = life.phase is Phase.LOST
        life.review(
            now.time,
            settings,
            held=held,
            inside=share_inside(box, shape),
            at_edge=at_border(box, shape),
        )
        if life.phase is Phase.LOST and not was_lost:
            self.course.halt(Box.around(*box.centre, *self.whole[2:]))

    def publish(self, now: Moment) -> Track:
        """Return its track in the newest frame."""
        life, follower = self.life, self.follower
        result = follower.result if follower else _unfollowed(self.latest[1])
        changes: dict[str, object] = {}
        if not (life.requested and follower and follower.moment.number == now.number):
            estimate = self.course.at(now.number)
            box, period = clipped(estimate.box, now.image.shape), self._history.usual_period
            turned = (result.corners - result.box.centre) * (
                box.w / result.box.w,
                box.h / result.box.h,
            )
            changes = {
                "box": box,
                "corners": turned + box.centre,
                "velocity": (estimate.velocity[0] * period, estimate.velocity[1] * period),
                "state": TrackState(life.phase.value),
                "confidence": life.confidence(
                    result.confidence if follower and follower.sees else None
                ),
            }
        changes["vehicle_class"] = self._votes.verdict(result.vehicle_class)
        known_by = follower and (follower.keepsake or follower.tracker)
        appearance = known_by.appearance if known_by else _NO_PICTURE
        return Track(
            self.id, dataclasses.replace(result, **changes), appearance, now.number - self.born
        )  # type: ignore[arg-type]

    def _follow_tracker(self, follower: Follower) -> None:
        """Make the course of a user's track that of its tracker."""
        self.course.measure(follower.moment.number, Kind.DETECTION, follower.result.box)

    def _start_tracker(self, moment: Moment, make_tracker: Callable[[], Tracker]) -> None:
        box = self.latest[1]
        if not self.life.requested:
            fused = clipped(self.course.at(moment.number).box, moment.image.shape)
            box = fused if share_inside(fused, moment.image.shape) else box
        if self.follower is None:
            self.follower = Follower(make_tracker(), moment, box)
        else:
            self.follower.restart(moment, box)
        self.course.measure(moment.number, Kind.RESTART, box)
        self.restart = None

    def _begin_course(self, moment: Moment, box: Box) -> None:
        self.course = Course(moment, box)
        newest = self._history.newest or moment
        for number in range(moment.number + 1, newest.number + 1):
            self.course.extend(self._history.at(number), newest.number - moment.number)


def _uncut(box: Box, expected: Box, shape: tuple[int, ...]) -> Box:
    """Return a detection with the edges that the picture has cut off where they are expected."""
    if not at_border(box, shape):
        return box
    left, top, right, bottom = box.x, box.y, box.x + box.w, box.y + box.h
    left = min(left, expected.x) if left < 2 else left
    top = min(top, expected.y) if top < 2 else top
    right = max(right, expected.x + expected.w) if right > shape[1] - 2 else right
    bottom = max(bottom, expected.y + expected.h) if bottom > shape[0] - 2 else bottom
    return Box(left, top, right - left, bottom - top)


def _unfollowed(box: Box) -> TrackResult:
    return TrackResult(
        box, 1.0, TrackState.TRACKING, box.corners, (0.0, 0.0), 0.0, Indicators(), VehicleClass()
    )
