"""The life of a track: its phases, the table of transitions, and the record that decides them.

Nothing here sees a picture. Times are seconds of the camera's clock.
"""

import dataclasses
import enum
import math

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.tracks.evidence import Evidence, Source
from sparse_tracking.tracks.history import USUAL_PERIOD
from sparse_tracking.tracks.keeper_settings import KeeperSettings


class Phase(enum.Enum):
    """Where a track stands. The three in the middle are the published states."""

    CANDIDATE = "candidate"
    TRACKING = "tracking"
    COASTING = "coasting"
    LOST = "lost"
    ENDED = "ended"


class Event(enum.Enum):
    """What can happen to a track."""

    CONFIRMED = "confirmed"
    SIGHTED = "sighted"
    VANISHED = "vanished"
    TIMED_OUT = "timed out"
    DUPLICATED = "duplicated"
    REFUTED = "refuted"
    LEFT = "left"


TRANSITIONS = {
    (Phase.CANDIDATE, Event.CONFIRMED): Phase.TRACKING,
    (Phase.CANDIDATE, Event.DUPLICATED): Phase.ENDED,
    (Phase.CANDIDATE, Event.REFUTED): Phase.ENDED,
    (Phase.TRACKING, Event.VANISHED): Phase.COASTING,
    (Phase.TRACKING, Event.DUPLICATED): Phase.LOST,
    (Phase.TRACKING, Event.REFUTED): Phase.ENDED,
    (Phase.TRACKING, Event.LEFT): Phase.ENDED,
    (Phase.COASTING, Event.SIGHTED): Phase.TRACKING,
    (Phase.COASTING, Event.TIMED_OUT): Phase.LOST,
    (Phase.COASTING, Event.REFUTED): Phase.ENDED,
    (Phase.COASTING, Event.LEFT): Phase.ENDED,
    (Phase.LOST, Event.SIGHTED): Phase.TRACKING,
    (Phase.LOST, Event.TIMED_OUT): Phase.ENDED,
}
"""An event that has no row for a phase changes nothing."""

_BELIEVED = 0.4
"""Belief is a running mean of a source's support. Below this, the source has disowned the track."""
_FIRST_BELIEF = 0.55
"""So a new track is disowned by a few misses, and an old one by many."""
_BELIEF_SECONDS = {True: 0.8, False: 0.35}
"""A recogniser's errors, and motion's, last about this long: looks within it say little new."""
_MOST_SAY = 0.5
"""Of one look, however rare: the best detector misses a vehicle now and then."""
_SURPRISE = 4.0
"""A miss after a score near 1 counts as this many more: a failing detector's scores fade first."""
_SURPRISE_ONSET = 10
"""The power of the score in that: at 0.8 a miss is hardly a surprise yet."""
_CANDIDATE_MISSES = 2
"""Looks in a row without it that end a candidate."""
_CANDIDATE_SECONDS = 3.0
"""So does this long with no look at all."""
_LOOK_FRAMES = 3.0
"""One look counts as at most this many of `confirm_frames`: when it is rare, or very sure."""
_SURE_MARGIN = 0.3
"""A score this share of the way from `start_score` to 1 is very sure."""
_PROOF_TRAVEL = 0.75
"""Sizes that a moving thing must cover to be no swaying leaves."""
_PROOF_SECONDS = 0.25
"""And for how long it must have been detected, apart from all else."""
_RAGGED = 0.7
"""A blob that overlaps its track less than this on average has no shape of its own."""
_PARKING_SECONDS = 0.3
"""A vehicle that stops is still detected for a while. A box stuck to the background is not."""
_STILL = 0.3
"""Sizes a second under which a target stands still."""
_SHRINKING = 0.4
"""A second. No vehicle recedes faster; one that goes behind something shrinks much faster."""
_COAST_SECONDS = 1.0
"""After that a constant velocity says little about where a vehicle is."""
_BORDER_SECONDS = 0.2
"""A target that is unseen for this long at the picture's edge has left."""
_LAST_SHARE = 0.2
"""With less of its box in the picture it has left; a quarter of that while it is still detected."""
_TWIN_SECONDS = 0.15
"""Two tracks may cross in this time. For longer, they hold one target."""


@dataclasses.dataclass
class Life:
    """The phase of one track, and what has been seen of it.

    Attributes:
        origin: Its first box.
        sighted: When it was last in sight.
        requested: Whether a user started it. Then its tracker alone says whether it is in sight,
            and it never ends by itself.
        phase: Changed by `befall` only.
        beliefs: 0..1 for each source that has detected it.
        detected: When it was last detected.
        confirmation: How many of `confirm_frames` it has.
        misses: Looks in a row without it.
        score: That of a recogniser's last detection of it.
        proven: Whether it is surely no scenery: it was recognised, or has travelled.
        whole_size: Its size when nothing hid it.
        alone: For how long it has had a detection of its own.
        merged: For how long it has now been in another track's blob.
        still: For how long it has been detected standing still.
        steadiness: The running mean of its detections' overlap with it.
        twinned: Since when it has shared its box with a better track.
    """

    origin: Box
    sighted: float
    requested: bool = False
    phase: Phase = Phase.CANDIDATE
    beliefs: dict[Source, float] = dataclasses.field(default_factory=dict)
    detected: float = -math.inf
    confirmation: float = 0.0
    misses: int = 0
    score: float = 0.0
    proven: bool = False
    whole_size: float = 0.0
    alone: float = 0.0
    merged: float = 0.0
    still: float = 0.0
    steadiness: float = 1.0
    twinned: float = math.inf

    @property
    def believed(self) -> bool:
        """Whether some source still stands by it."""
        return max(self.beliefs.values(), default=1.0) >= _BELIEVED

    @property
    def recognised(self) -> bool:
        """Whether a recogniser has detected it. Then blobs of motion add nothing to its box."""
        return any(source.recognises for source in self.beliefs)

    def confidence(self, trackers: float) -> float:
        """Return 0..1: the geometric mean of its tracker's confidence and the sources' belief."""
        belief = max(self.beliefs.values(), default=1.0)
        if self.phase is not Phase.TRACKING:
            return _BELIEVED * math.sqrt(belief * trackers)
        return math.sqrt(belief * max(trackers, _BELIEVED))

    def befall(self, event: Event | None) -> None:
        """Take the transition that the table has for `event`, if any."""
        if event is not None:
            self.phase = TRANSITIONS.get((self.phase, event), self.phase)

    def note_object(self, seen: Evidence, box: Box, score: float, start_score: float) -> None:
        """Count a recogniser's detection of it."""
        sure = (score - start_score) / (_SURE_MARGIN * max(1 - start_score, 1e-9))
        self._note_hit(
            seen, min(score / max(start_score, 1e-9), 1.0), 1 + sure * (_LOOK_FRAMES - 1)
        )
        self.whole_size, self.score = box.size, min(score, 1.0)
        self.proven = self.proven or self.alone >= _PROOF_SECONDS

    def note_blob(
        self, seen: Evidence, box: Box, agreement: float, speed: float, *, split: bool
    ) -> None:
        """Count a blob that is its alone and overlaps it by `agreement`; `speed` is in pixels."""
        self._note_hit(seen, 1.0, 1.0)
        least = 0.0 if split else self.whole_size * math.exp(-_SHRINKING * seen.interval)
        self.whole_size = max(box.size, least)
        share = seen.interval / self.alone if self.alone else 0.0
        self.steadiness += max(_say(seen), share) * (agreement - self.steadiness)
        self.still = self.still + seen.interval if speed < _STILL * box.size else 0.0
        travelled = math.dist(box.centre, self.origin.centre) > _PROOF_TRAVEL * box.size
        steady = self.alone >= _PROOF_SECONDS and self.steadiness >= _RAGGED
        self.proven = self.proven or (travelled and steady)

    def note_miss(self, seen: Evidence, speed: float) -> None:
        """Count a look without it. Only a source that has detected it can miss it."""
        parked = self.proven and self.still >= _PARKING_SECONDS and speed < _STILL * self.whole_size
        if seen.source in self.beliefs and (seen.source.recognises or not parked):
            self.misses += 1
            self.beliefs[seen.source] *= (1 - _say(seen)) ** (
                1 + _SURPRISE * self.score**_SURPRISE_ONSET
            )

    def note_merging(self, seen: Evidence) -> None:
        """Count a blob that fits another track better. One that was never long apart is a piece."""
        self.merged += seen.interval
        if self.merged > self.alone or not self.proven:
            self.note_miss(seen, math.inf)

    def note_resumption(self, time: float) -> None:
        """Count that its tracker has recognised it elsewhere. The sources judge it afresh."""
        self.beliefs = dict.fromkeys(self.beliefs, _FIRST_BELIEF)
        self.sighted, self.still, self.twinned = time, 0.0, math.inf
        self.befall(Event.SIGHTED)

    def is_confirmed(self, settings: KeeperSettings) -> bool:
        """Say whether a candidate has been detected enough, and is no flickering scenery."""
        enough = self.confirmation >= settings.confirm_frames - 1e-6 and not self.misses
        return enough and self.believed and not self._ragged

    def review(
        self, now: float, settings: KeeperSettings, *, held: bool, inside: float, at_edge: bool
    ) -> None:
        """Decide the phase in a new frame.

        Args:
            now: The frame's time.
            settings: The keeper's.
            held: Whether its place is known, from its tracker or from a recent detection.
            inside: The share of its box that is in the picture.
            at_edge: Whether its box reaches the picture's edge.
        """
        # What may be scenery is in sight only while it is detected.
        unseen, trusted, event = now - self.sighted, self.proven or self.recognised, None
        if self.phase is Phase.CANDIDATE:
            if self.misses >= _CANDIDATE_MISSES or now - self.detected > _CANDIDATE_SECONDS:
                event = Event.REFUTED
        elif self.phase is Phase.LOST:
            if unseen > settings.lost_frames * USUAL_PERIOD:
                event = Event.TIMED_OUT
        elif inside < (_LAST_SHARE if self.misses else _LAST_SHARE / 4) or (
            at_edge and unseen > _BORDER_SECONDS and not held
        ):
            event = Event.LEFT
        elif now - self.twinned > _TWIN_SECONDS:
            event = Event.DUPLICATED if self.proven else Event.REFUTED
        elif held and self.believed and not self._ragged and (trusted or not self.misses):
            event, self.sighted = Event.SIGHTED, now
        elif not trusted and (not self.believed or now - self.detected > _CANDIDATE_SECONDS):
            event = Event.REFUTED
        elif trusted and unseen > min(_COAST_SECONDS, settings.lost_frames * USUAL_PERIOD):
            event = Event.TIMED_OUT if self.proven else Event.REFUTED
        if event is None and self.phase is Phase.TRACKING:
            event = Event.VANISHED
        self.befall(event)

    @property
    def _ragged(self) -> bool:
        return self.steadiness < _RAGGED and not (self.proven or self.recognised)

    def _note_hit(self, seen: Evidence, support: float, frames: float) -> None:
        belief = self.beliefs.get(seen.source)
        first = belief is None
        belief = (
            _FIRST_BELIEF * support if belief is None else belief + _say(seen) * (support - belief)
        )
        self.beliefs[seen.source] = belief
        if support >= 1 and (first or seen.interval > 0):
            self.confirmation += min(max(frames, seen.interval / USUAL_PERIOD), _LOOK_FRAMES)
        self.alone, self.merged = self.alone + (0.0 if first else seen.interval), 0.0
        self.detected, self.misses = max(self.detected, seen.moment.time), 0


def _say(seen: Evidence) -> float:
    """Return the weight of one look in a running mean."""
    return min(1 - math.exp(-seen.interval / _BELIEF_SECONDS[seen.source.recognises]), _MOST_SAY)
