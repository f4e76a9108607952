"""Giving a target that comes back its old track: the tracker checks what the sources propose."""

import collections
import math
from collections.abc import Callable, Mapping, Sequence

from sparse_tracking.detection.messages import Detection
from sparse_tracking.imaging.boxes import Box, overlap
from sparse_tracking.tracks.association import at_border, is_taken
from sparse_tracking.tracks.evidence import Evidence
from sparse_tracking.tracks.history import Moment
from sparse_tracking.tracks.life import Phase
from sparse_tracking.tracks.target import Target

_RECHECK_SECONDS = 0.15
"""What a tracker has refused looks different enough after this to be worth another step."""
_SAME_PROPOSAL = (0.7, 0.03)
"""A proposal is one just refused if it overlaps that by this much, and scores this little more."""
_SIZE_RATIO = 2.0
"""A tracker does not know its target again at half or twice the size."""
_REACH = 2.5
"""Sizes from its expected place within which a target comes back, plus the way it could have come."""
_EMERGING_SECONDS = 1.5
"""A blob near a hidden target may be its front, coming out. It gets no id of its own so soon."""


class Reunion:
    """Spends a few tracker steps a frame on checks."""

    def __init__(self) -> None:
        self._steps = 0
        self._refused: collections.deque[tuple[float, Detection]] = collections.deque(maxlen=16)

    def open(self, steps: int) -> None:
        """Begin a frame in which `steps` checks may be made."""
        self._steps = steps

    def propose(self, seen: Evidence, tracks: Sequence[Target], taken: Mapping[int, Box]) -> None:
        """Check the search's proposals. Of several steps, the last is left for the candidates."""
        seekers = {track.id: track for track in tracks if track.is_sought and track.life.believed}
        kept = min(self._steps - 1, 1)
        for proposal in seen.detections:
            track = seekers.get(proposal.track_id)
            if track and self._steps > kept and self._is_news(seen.moment, proposal):
                if self._check(track, seen.moment, proposal.box, taken):
                    del seekers[track.id]
                else:
                    self._refused.append((seen.moment.time, proposal))

    def is_newcomer(
        self,
        candidate: Target,
        tracks: Sequence[Target],
        taken: Callable[[Moment], Mapping[int, Box]],
    ) -> bool:
        """Say whether a candidate is none of the unseen tracks. One that it is takes its place."""
        (moment, box), life = candidate.latest, candidate.life
        unseen = [track for track in tracks if track.is_sought and track.life.proven]
        if life.phase is Phase.ENDED or life.misses:
            return False
        near = [track for track in unseen if _is_within_reach(track, moment, box)]
        for track in sorted(unseen, key=lambda track: _distance(track, moment, box)):
            alike = 1 / _SIZE_RATIO < box.size / track.whole.size < _SIZE_RATIO
            refused = candidate.refusals.get(track.id, -math.inf)
            # Where a network finds many vehicles, some are alike, so the place must fit too.
            plausible = alike and (track in near or len(unseen) == 1 or not track.life.recognised)
            if plausible and moment.time - refused > _RECHECK_SECONDS:
                if self._steps <= 0:
                    if track.id in candidate.refusals:
                        continue
                    return False
                if self._check(track, moment, box, taken(moment)):
                    life.phase = Phase.ENDED
                    return False
                candidate.refusals[track.id] = moment.time
        emerging = (
            not life.recognised
            and life.alone < _EMERGING_SECONDS
            and not at_border(box, moment.image.shape)
        )
        return not (emerging and any(box.size < 1.1 * track.whole.size for track in near))

    def _check(self, track: Target, moment: Moment, box: Box, taken: Mapping[int, Box]) -> bool:
        others = [held for track_id, held in taken.items() if track_id != track.id]
        if is_taken(box, others):
            return False
        self._steps -= 1
        return track.resume(moment, box, others)

    def _is_news(self, moment: Moment, proposal: Detection) -> bool:
        same_place, same_score = _SAME_PROPOSAL
        return not any(
            moment.time - time < _RECHECK_SECONDS
            and proposal.track_id == refused.track_id
            and proposal.score < refused.score + same_score
            and overlap(proposal.box, refused.box) > same_place
            for time, refused in self._refused
        )


def _distance(track: Target, moment: Moment, box: Box) -> float:
    return math.dist(track.place(moment).box.centre, box.centre) / track.whole.size


def _is_within_reach(track: Target, moment: Moment, box: Box) -> bool:
    way = track.speed * max(moment.time - track.life.sighted, 0.0) / track.whole.size
    return _distance(track, moment, box) < _REACH + way
