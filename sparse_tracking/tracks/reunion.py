"""Giving a target that comes back its old track: the tracker checks what the sources propose."""

import collections
import math
import time

from sparse_tracking.detection.messages import Detection
from sparse_tracking.imaging.boxes import Box, pair_overlap
from sparse_tracking.tracks.association import at_border, is_taken
from sparse_tracking.tracks.evidence import Evidence
from sparse_tracking.tracks.history import Moment
from sparse_tracking.tracks.life import Event, Phase
from sparse_tracking.tracks.roster import Roster
from sparse_tracking.tracks.target import Target

_RECHECK_SECONDS = 0.15
"""What a tracker has refused looks different enough after this to be worth another step."""
_SAME_PROPOSAL = (0.7, 0.03)
"""A proposal is one just refused if it overlaps that by this much, and scores this little more."""
_SIZE_RATIO = 2.0
"""A tracker does not know its target again at half or twice the size."""
_REACH = 2.5
"""Sizes from its expected place within which a target comes back, beyond its own way since."""
_MOST_RIVALS = 3
"""The nearest unseen tracks that check a candidate. More would hold a new track up."""
_PART_AT_MOST = 1.1
"""A blob this much larger than a hidden target is no part of it."""
_EMERGING_SECONDS = 1.5
"""A blob near a hidden target may be its front, coming out. It gets no id of its own so soon."""


class Reunion:
    """Spends a few tracker steps a frame on checks for the tracks of `roster`."""

    def __init__(self, roster: Roster) -> None:
        self._roster, self._steps, self._deadline = roster, 0, math.inf
        self._refused: collections.deque[tuple[float, Detection]] = collections.deque(maxlen=16)

    def open(self, steps: int, deadline: float | None) -> None:
        """Begin a frame of `steps` checks, of which only the first may begin after `deadline`."""
        self._steps, self._deadline = steps, math.inf if deadline is None else deadline

    def propose(self, seen: Evidence) -> None:
        """Check the search's proposals. Of several steps, the last is left for the candidates."""
        seekers = {t.id: t for t in self._roster.targets if t.is_sought and t.life.believed}
        kept = min(self._steps - 1, 1) if any(not t.id for t in self._roster.targets) else 0
        for proposal in seen.detections:
            track = seekers.get(proposal.track_id)
            if (
                track
                and track.life.recognised
                and not _is_within_reach(track, seen.moment, proposal.box)
            ):
                continue  # The network will find it, and is less easily fooled.
            if track and self._steps > max(kept, 0) and self._is_news(seen.moment, proposal):
                if self._check(track, seen.moment, proposal.box):
                    del seekers[track.id]
                else:
                    self._refused.append((seen.moment.time, proposal))

    def is_newcomer(self, candidate: Target) -> bool:
        """Say whether a candidate is none of the unseen tracks. One that it is takes its place."""
        (moment, box), life = candidate.latest, candidate.life
        if life.phase is Phase.ENDED or life.misses:
            return False
        unseen = [t for t in self._roster.targets if t.is_sought and t.life.proven]
        unseen.sort(key=lambda track: _distance(track, moment, box))
        near = [track for track in unseen if _is_within_reach(track, moment, box)]
        # Where a network finds many vehicles, some are alike, so the place must fit too.
        rivals = [t for t in unseen if t in near or len(unseen) == 1 or not t.life.recognised]
        alike = [t for t in rivals if 1 / _SIZE_RATIO < box.size / t.whole.size < _SIZE_RATIO]
        refusals = candidate.refusals = {
            t.id: candidate.refusals.get(t.id) for t in alike[:_MOST_RIVALS]
        }
        for track in alike[:_MOST_RIVALS]:
            refused = refusals[track.id]
            if self._steps > 0 and (refused is None or moment.time - refused > _RECHECK_SECONDS):
                if self._check(track, moment, box):
                    life.befall(Event.DUPLICATED)
                    return False
                refusals[track.id] = moment.time
        young = not life.recognised and life.alone < _EMERGING_SECONDS
        part = any(box.size < _PART_AT_MOST * track.whole.size for track in near)
        emerging = young and part and not at_border(box, moment.image.shape)
        return None not in refusals.values() and not emerging

    def _check(self, track: Target, moment: Moment, box: Box) -> bool:
        taken = self._roster.taken(moment, track)
        if is_taken(box, taken):
            return False
        resumed = track.resume(moment, box, taken)
        self._steps = self._steps - 1 if time.perf_counter() < self._deadline else 0
        return resumed

    def _is_news(self, moment: Moment, proposal: Detection) -> bool:
        same_place, same_score = _SAME_PROPOSAL
        return not any(
            moment.time - when < _RECHECK_SECONDS
            and proposal.track_id == refused.track_id
            and proposal.score < refused.score + same_score
            and pair_overlap(proposal.box, refused.box) > same_place
            for when, refused in self._refused
        )


def _distance(track: Target, moment: Moment, box: Box) -> float:
    return math.dist(track.place(moment).box.centre, box.centre) / track.whole.size


def _is_within_reach(track: Target, moment: Moment, box: Box) -> bool:
    way = track.speed * max(moment.time - track.life.sighted, 0.0) / track.whole.size
    return _distance(track, moment, box) < _REACH + way
