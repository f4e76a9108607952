"""The life of one track: its tracker, how far that has got, and what detections say of it."""

import collections
import copy
import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sparse_tracking.detection.messages import Detection
from sparse_tracking.imaging.boxes import Box, clipped, intersection, overlap, share_inside
from sparse_tracking.tracks.association import at_border
from sparse_tracking.tracks.history import Moment
from sparse_tracking.tracks.result import TrackResult, TrackState
from sparse_tracking.tracks.tracker import Tracker

_TRAIL_FRAMES = 128
_MOST_MISSES = 8
_STILL_FRAMES = 8
_PARKING_HITS = 10
_OWN_HITS = 30
_REFUSAL_FRAMES = 6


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


class Life:
    """A track as the keeper holds it.

    Attributes:
        id: The track's id.
        requested: Whether a user started it. Then detections only ever resume it.
        cursor: The number of the last frame that its tracker was given.
        result: The tracker's result for that frame.
        last_seen: The number of the last frame in which it was tracking.
        twin_frames: For how many frames running it has shared its box with a better track.
        shared_frames: For how many it has shared its detection with an older one.
        refusals: The search's last proposals that were not the target, with their frames.
        rewound: Whether it has stuck to something else, and waits to be resumed.
        proven: Whether a user or an outside detector vouched for it, or it has been detected
            well away from where it began, as swaying leaves are not.
    """

    def __init__(
        self, track_id: int, tracker: Tracker, moment: Moment, box: Box, *, requested: bool
    ) -> None:
        self.id, self.requested = track_id, requested
        self.twin_frames = self.shared_frames = 0
        self.proven = requested
        self._tracker = tracker
        self._born = self.last_seen = moment.number
        self._trail: collections.deque[tuple[int, TrackResult]]
        self._trail = collections.deque(maxlen=_TRAIL_FRAMES)
        self._published: Track | None = None
        self._vouched: tuple[Tracker, TrackResult]
        self._own_hits = self._still_hits = self._misses = self._disagreements = 0
        self._origin = box
        self.refusals: collections.deque[tuple[int, Detection]] = collections.deque(maxlen=8)
        self._sizes = collections.deque([box.size], maxlen=_STILL_FRAMES)
        self.rewound = self._leaving = self._left = False
        self._entering = at_border(box, moment.image.shape)
        self._speed = 0.0
        self._record(moment, tracker.init(moment.image, box))
        self._vouch(moment)

    @property
    def seen(self) -> bool:
        """Whether the target was in sight at `cursor`."""
        return self.result.state == TrackState.TRACKING

    @property
    def _is_piece(self) -> bool:
        """Whether it seems a piece of another track's target: it has seldom been apart from it."""
        return self._own_hits < _OWN_HITS and self.shared_frames > 2 * _MOST_MISSES

    def step(self, moment: Moment, taken: Sequence[Box]) -> None:
        """Go on to `moment`. An unseen target is not found again in a box that is `taken`."""
        result = self.result
        if not self.rewound:
            before = copy.copy(self._tracker)
            result = self._tracker.update(moment.image)
            if not self.seen and _trespasses(result, taken):
                self._tracker, result = before, self.result
        self._record(moment, result)
        # No vehicle shrinks so fast: the box is clinging to the last part of it that shows.
        if self.seen and self.proven and not (self.requested or self._leaving):
            recent = self.cursor - self._vouched_at < _OWN_HITS
            if (
                recent
                and self._shape == moment.image.shape
                and result.box.size < 0.78 * self._vouched[1].box.size
            ):
                self.rewind()

    def rewind(self) -> None:
        """Unlearn all since a detection last agreed with the track, and wait as lost to resume.

        This is the restart of Mei, Zhou, Wu and Porikli from before the drift began.
        """
        tracker, result = self._vouched
        self._tracker, self.rewound, self._misses = copy.copy(tracker), True, 0
        self._speed = math.hypot(*result.velocity)
        self.result = dataclasses.replace(
            result, state=TrackState.LOST, confidence=0.0, velocity=(0.0, 0.0)
        )

    def resume(self, moment: Moment, box: Box, taken: Sequence[Box]) -> bool:
        """Go on from `box` in `moment`, if the tracker finds its target there."""
        if self._leaving:
            return False
        trial = copy.copy(self._tracker)
        result = trial.resume(moment.image, box)
        if result is None or _trespasses(result, taken):
            return False
        self._tracker, self.rewound, self._misses = trial, False, 0
        self._record(moment, result)
        return True

    def is_news(self, moment: Moment, proposal: Detection) -> bool:
        """Say whether a proposal is worth checking: not if its like has just been refused."""
        return not any(
            moment.number - number < _REFUSAL_FRAMES
            and proposal.score < refused.score + 0.03
            and overlap(proposal.box, refused.box) > 0.7
            for number, refused in self.refusals
        )

    def refit(self, moment: Moment, box: Box) -> None:
        """Learn the target anew in a better box. Class evidence from a part of it is dropped."""
        result = self._tracker.init(moment.image, box, keep_class=not self._entering)
        self._entering = self._entering and at_border(box, moment.image.shape)
        self._disagreements, self.rewound = 0, False
        self._record(moment, result)
        self._vouch(moment)

    def result_at(self, number: int) -> TrackResult:
        """Return the result for that frame, or for the nearest that there is one for."""
        return next((r for n, r in reversed(self._trail) if n <= number), self._trail[0][1])

    def note_miss(self, *, covered: bool) -> None:
        """Count a message with no detection for this track; `covered` if one takes it in."""
        self._disagreements = 0
        if self.requested or (covered and not self._leaving):
            return
        self._misses += 1
        # A vehicle that parks is detected for a while yet. A box that stands still with no
        # detection in it has stuck to the background.
        parked = self._still_hits >= _PARKING_HITS
        self._left = self._leaving and self._misses >= 2 and not parked
        stuck = self.seen and self._misses >= _MOST_MISSES and not parked and self._stands_still()
        if self.proven and stuck:
            self.rewind()

    def note_hit(self, moment: Moment, detection: Detection, *, alone: bool, split: bool) -> bool:
        """Count the detection assigned to this track, and say whether to refit to it.

        Args:
            moment: The detection's frame.
            detection: It.
            alone: Whether no other track has a part in it.
            split: Whether the track's box also holds another, which is no piece of the same.
        """
        box, shape, result = detection.box, moment.image.shape, self.result_at(moment.number)
        own = clipped(result.box, shape)
        agreement = float(overlap(own, box))
        self._entering = self._entering and (at_border(box, shape) or agreement < 0.92)
        self._misses = 0 if self.proven else max(self._misses - 1, 0)
        self._own_hits += alone
        if agreement > 0.5:
            self._still_hits = self._still_hits + 1 if self._stands_still() else 0
            self._still_hits += _PARKING_HITS * bool(detection.label)
            moved = math.dist(box.centre, self._origin.centre) > 0.75 * box.size
            self.proven = self.proven or bool(detection.label) or (moved and self._own_hits > 8)
        self._sizes.append(box.size)
        if agreement > 0.75 and self.seen and not self._shrinking:
            self._vouch(moment)
        if self.requested or not alone:
            self._disagreements = 0
            return False
        self._leaving = self.proven and not self._entering and at_border(box, shape)
        return self._needs_refit(moment, box, agreement, box.size / own.size, split=split)

    def _needs_refit(
        self, moment: Moment, box: Box, agreement: float, grown: float, *, split: bool
    ) -> bool:
        shape, result = moment.image.shape, self.result_at(moment.number)
        if self._leaving and grown < 1.1 and (agreement < 0.6 or not self.seen):
            return True
        if self._entering and grown > 1:
            return agreement < 0.8 or not at_border(box, shape)
        if result.state != TrackState.TRACKING:
            # The detector never lost it, and it is still whole: it has changed, not hidden.
            wrong, patience = (split or grown > 0.9) and moment.number - self.last_seen < 8, 2
        elif split or grown > 0.9:
            wrong, patience = agreement < 0.7, 3
        else:
            # A smaller detection is also what a target that is partly hidden gives.
            wrong = agreement < 0.55 and not self._shrinking
            patience = 3 if result.occluded_share < 0.15 else 20
        self._disagreements = self._disagreements + 1 if wrong else 0
        return self._disagreements >= patience

    def may_be_part(self, box: Box, number: int) -> bool:
        """Say whether `box` may be a part of this unseen target, as it hides or comes out."""
        own = self.result.box
        reach = 2 * max(own.w, own.h) + 1.5 * self._speed * (number - self.last_seen)
        return box.size < 1.1 * own.size and math.dist(box.centre, own.centre) < reach

    def is_over(self, moment: Moment, lost_frames: int) -> bool:
        """Say whether the target has left, has been unseen too long, or never was one."""
        if self.requested:
            return False
        shape, unseen = moment.image.shape, self.cursor - self.last_seen
        if self._left or self._is_piece or share_inside(self.result.box, shape) < 0.2:
            return True
        if not self.proven:
            return self._misses >= _MOST_MISSES or unseen > _MOST_MISSES
        return unseen > lost_frames or (unseen > 3 and at_border(self.result.box, shape))

    def publish(self, moment: Moment) -> Track | None:
        """Return the track in the newest frame; as it last was while its tracker catches up."""
        age = moment.number - self._born
        if self.cursor == moment.number:
            result = self.result
            if not self.requested:
                result = dataclasses.replace(result, box=clipped(result.box, moment.image.shape))
            self._published = Track(self.id, result, self._tracker.appearance, age)
        return self._published and dataclasses.replace(self._published, age=age)

    @property
    def _shrinking(self) -> bool:
        """Whether its detections shrink as fast as those of a vehicle going behind something."""
        return self._sizes[-1] < 0.95 * self._sizes[0]

    def _vouch(self, moment: Moment) -> None:
        self._vouched = (copy.copy(self._tracker), self.result)
        self._vouched_at, self._shape = moment.number, moment.image.shape

    def _stands_still(self) -> bool:
        then, now = self.result_at(self.cursor - _STILL_FRAMES).box, self.result.box
        return math.dist(then.centre, now.centre) < max(0.08 * now.size, 1.5)

    def _record(self, moment: Moment, result: TrackResult) -> None:
        while self._trail and self._trail[-1][0] >= moment.number:
            self._trail.pop()
        self._trail.append((moment.number, result))
        self.cursor, self.result = moment.number, result
        if self.seen:
            self.last_seen, self._speed = moment.number, math.hypot(*result.velocity)


def _trespasses(result: TrackResult, taken: Sequence[Box]) -> bool:
    """Say whether a result claims a vehicle that another track holds, or a part of one."""
    if result.state != TrackState.TRACKING or not taken:
        return False
    within = intersection(result.box, taken).max() / result.box.size**2
    return bool(within > 0.8 or overlap(result.box, taken).max() > 0.5)
