"""One target as the keeper holds it: its life, its course, its tracker and its name."""

import math
from collections.abc import Sequence

import numpy as np

from sparse_tracking.detection.messages import Detection
from sparse_tracking.imaging.boxes import Box, clipped, pair_overlap, share_inside
from sparse_tracking.tracks.association import BORDER, Place, at_border
from sparse_tracking.tracks.course import Course
from sparse_tracking.tracks.evidence import Evidence
from sparse_tracking.tracks.follower import MOST_LAG, Follower
from sparse_tracking.tracks.history import FrameHistory, Moment
from sparse_tracking.tracks.kalman import Kind
from sparse_tracking.tracks.keeper_settings import KeeperSettings
from sparse_tracking.tracks.life import Event, Life, Phase
from sparse_tracking.tracks.naming import Votes
from sparse_tracking.tracks.tracker import Tracker

_WEAK_LOOSENESS = 5.0
"""How much more a box of score 0 is off than one of score 1, in the latter's deviations."""
_BLOB_LOOSENESS = 1.7
"""How many times as much a blob of motion is off, as its outline frays."""
_RESHAPED = 0.55
"""A blob that overlaps its track less has joined another or parted from one; it has not moved."""
_PART = 0.8
"""A blob under this share of the target's size shows only a part of it."""
_WHOLE = 0.95
"""One of this share shows a target that nothing has begun to hide."""
_KNOWN_PLACE = 0.2
"""Sizes. With a smaller spread, the filter's box is on the target without the tracker's help."""


class Target:
    """Passes what is seen of one target between its life, its course and its tracker.

    Attributes:
        id: Its track's id; 0 for a candidate, which has no follower.
        born: The number of its track's first frame.
        latest: The frame and the box of its last detection.
        whole: Its box when last seen whole.
        speed: Its pixels a second then.
        refusals: For a candidate, when each unseen track last refused it; None if not yet.
    """

    def __init__(self, moment: Moment, box: Box, history: FrameHistory, *, requested: bool) -> None:
        self.id, self.born, self.latest = 0, moment.number, (moment, box)
        self.life = Life(box, moment.time, requested, proven=requested, whole_size=box.size)
        self.follower: Follower | None = None
        self.refusals: dict[int, float | None] = {}
        self.whole, self.speed = box, 0.0
        self.votes, self._history = Votes(), history
        self._begin_course(moment, box)

    @property
    def is_sought(self) -> bool:
        """Whether it would take a better place, if one were proposed."""
        if self.follower is None or self.follower.result is None:
            return False
        if self.life.requested:
            return self.follower.tracker._wants_proposals
        return self.life.phase in (Phase.COASTING, Phase.LOST)

    @property
    def has_place(self) -> bool:
        """Whether a detection can be its own by place alone, with no check by its tracker."""
        hidden = self.life.requested and self.life.phase is not Phase.TRACKING
        return self.life.phase not in (Phase.LOST, Phase.ENDED) and not hidden

    def place(self, moment: Moment) -> Place:
        """Return where it was in `moment`."""
        estimate = self.course.at(moment.number)
        box = clipped(estimate.box, moment.image.shape)
        return Place(box, estimate.spread, self.life.phase is Phase.TRACKING)

    def confirm(self, track_id: int, tracker: Tracker) -> None:
        """Make a candidate a track, whose tracker starts where it was last detected."""
        moment, self.whole = self.latest
        self.id, self.born, self.life.sighted = track_id, moment.number, moment.time
        self.follower = Follower(tracker, moment, self.whole, steered=not self.life.requested)
        self.life.befall(Event.CONFIRMED)

    def hit(
        self, seen: Evidence, found: Detection, start_score: float, split: bool = False
    ) -> None:
        """Take in its detection. With `split`, that is one of several things in its box."""
        life, moment, box = self.life, seen.moment, found.box
        self.votes.add(found, seen.interval)
        if life.requested:
            return
        expected, shape = self.course.at(moment.number), moment.image.shape
        first, kind = not life.beliefs, Kind.DETECTION
        if seen.source.recognises:
            life.note_object(seen, box, found.score, start_score)
            looseness = 1 + _WEAK_LOOSENESS * max(1 - found.score, 0.0)
        else:
            # Until it has a velocity, a poor overlap says nothing of its shape.
            agreement = pair_overlap(clipped(expected.box, shape), box) if life.alone else 1.0
            life.note_blob(seen, box, agreement, math.hypot(*expected.velocity), split=split)
            part = self.id and box.size < _PART * life.whole_size and not at_border(box, shape)
            if part or life.recognised:
                return
            looseness, kind = _BLOB_LOOSENESS, Kind.RESHAPE if agreement < _RESHAPED else kind
        self.latest = moment, box
        if not first:
            uncut = box if kind is Kind.RESHAPE else _uncut(box, expected.box, shape)
            self.course.measure(moment.number, kind, uncut, looseness)
        whole = box.size >= _WHOLE * life.whole_size
        if self.follower is not None and life.believed:
            self.follower.compare(self.course, moment, whole=whole)
        if whole:
            self.whole, self.speed = box, math.hypot(*self.course.at(moment.number).velocity)

    def miss(self, seen: Evidence) -> None:
        """Take in a look without it."""
        self.life.note_miss(seen, math.hypot(*self.course.at(seen.moment.number).velocity))

    def resume(self, moment: Moment, box: Box, taken: Sequence[Box]) -> bool:
        """Go on from `box` in `moment`, if its tracker finds the target there."""
        found = self.follower and self.follower.resume(moment, box, taken)
        if found:
            self._begin_course(moment, found)
            self.life.note_resumption(moment.time)
        return bool(found)

    def rescale(self, before: Moment, moment: Moment) -> None:
        """Go on in `moment`, whose resolution is another than that of the frame `before`."""
        (height, width), (rows, columns) = before.image.shape[:2], moment.image.shape[:2]
        factors = (columns / width, rows / height) * 2
        box = Box(*np.multiply(self.place(before).box, factors).tolist())
        self.life.whole_size *= math.sqrt(factors[0] * factors[1])
        self._begin_course(moment, box)
        self.latest, self.whole = (moment, box), box
        steered = not self.life.requested and self.life.phase is Phase.TRACKING
        if self.follower is not None and steered and share_inside(box, moment.image.shape):
            self.follower.restart(moment, box)

    def lag(self, now: Moment) -> float | None:
        """Return by how many seconds its tracker is behind, or None where it has no work."""
        if self.follower is None or self.life.phase is Phase.LOST:
            return None
        return self.follower.lag(now)

    def review(self, now: Moment, settings: KeeperSettings) -> None:
        """Decide its phase in the newest frame."""
        life, follower, shape = self.life, self.follower, now.image.shape
        followed = follower is not None and follower.sees
        if life.requested:
            life.sighted = now.time if followed else life.sighted
            life.befall(Event.SIGHTED if followed else Event.VANISHED)
            return
        box, spread = (estimate := self.course.at(now.number)).box, estimate.spread
        detected = life.recognised or now.number - self.latest[0].number <= 1
        held = followed and (self.lag(now) or 0.0) < MOST_LAG
        held = held or (detected and spread < _KNOWN_PLACE * box.size)
        was_lost, inside, at_edge = (
            life.phase is Phase.LOST,
            share_inside(box, shape),
            at_border(box, shape),
        )
        life.review(now.time, settings, held=held, inside=inside, at_edge=at_edge)
        if life.phase is Phase.LOST and not was_lost:
            self.course.halt(Box.around(*box.centre, *self.whole[2:]))

    def _begin_course(self, moment: Moment, box: Box) -> None:
        self.course = Course(moment, box)
        newest = self._history.newest or moment
        for number in range(moment.number + 1, newest.number + 1):
            self.course.extend(self._history.at(number), newest.number - moment.number)


def _uncut(box: Box, expected: Box, shape: tuple[int, ...]) -> Box:
    """Return a detection with the edges that the picture has cut off where they are expected."""
    left, top, right, bottom = box.x, box.y, box.x + box.w, box.y + box.h
    left = min(left, expected.x) if left < BORDER else left
    top = min(top, expected.y) if top < BORDER else top
    right = max(right, expected.x + expected.w) if right > shape[1] - BORDER else right
    bottom = max(bottom, expected.y + expected.h) if bottom > shape[0] - BORDER else bottom
    return Box(left, top, right - left, bottom - top)
