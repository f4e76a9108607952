"""All of one camera's targets: who gets which detection, and who must give way to whom."""

import math
from collections.abc import Callable

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.tracks import association
from sparse_tracking.tracks.evidence import MOST_USED, Evidence
from sparse_tracking.tracks.history import FrameHistory, Moment
from sparse_tracking.tracks.keeper_settings import KeeperSettings
from sparse_tracking.tracks.life import Event, Phase
from sparse_tracking.tracks.target import Target

_TOLD_APART = 2.5
"""Seconds for which two overlapping tracks count as two, after a look that found both."""


class Roster:
    """The tracks and the candidates.

    Attributes:
        targets: All of them.
    """

    def __init__(self, history: FrameHistory) -> None:
        self.targets: list[Target] = []
        self._history = history

    @property
    def tracks(self) -> list[Target]:
        """The targets that have ids, in their order."""
        return sorted((target for target in self.targets if target.id), key=lambda t: t.id)

    def taken(self, moment: Moment, other_than: Target) -> list[Box]:
        """Return the boxes of the other tracks in sight."""
        seen = (t for t in self.targets if t.life.phase is Phase.TRACKING and t is not other_than)
        return [target.place(moment).box for target in seen]

    def associate(self, seen: Evidence, start_score: float) -> None:
        """Give the tracks their detections, then the candidates; the rest become candidates."""
        present, found = [target for target in self.targets if target.has_place], seen.detections
        if not found:  # Most of motion's messages, beside a network.
            present = [target for target in present if seen.source in target.life.beliefs]
        found = association.discounted(found) if seen.source.recognises else found
        tracks, candidates = [t for t in present if t.id], [t for t in present if not t.id]
        for targets in (tracks, candidates) if found or present else ():
            places = [target.place(seen.moment) for target in targets]
            if seen.source.recognises:
                matches = association.match_objects(places, found, start_score)
            else:
                matches = association.match_blobs(places, found)
            for row, target in enumerate(targets):
                if row in matches.pairs and row not in matches.merged:
                    target.hit(seen, found[matches.pairs[row]], start_score, row in matches.split)
                elif row not in matches.merged:
                    target.miss(seen)
                elif row not in matches.pairs:
                    target.life.note_merging(seen)
            found = [found[column] for column in matches.unexplained]
        for detection in found[: max(MOST_USED - len(candidates), 0)]:
            self.targets.append(Target(seen.moment, detection.box, self._history, requested=False))
            self.targets[-1].hit(seen, detection, start_score)

    def review(self, now: Moment, settings: KeeperSettings) -> None:
        """Decide every target's phase in the newest frame, and drop those that have ended."""
        ranked = sorted(self.tracks, key=_worth, reverse=True)
        seen = [target for target in ranked if target.life.phase is Phase.TRACKING]
        twins = set()
        for first, second in association.twins([target.place(now).box for target in seen]):
            better, worse = seen[first].life, seen[second].life
            if better.requested and not worse.requested:
                worse.befall(Event.REFUTED)  # The user has taken its target over.
            elif not (
                worse.recognised and better.detected == worse.detected > now.time - _TOLD_APART
            ):
                twins.add(seen[second])
        for target in self.targets:
            life = target.life
            life.twinned = min(life.twinned, now.time) if target in twins else math.inf
            target.review(now, settings)
        surplus = ranked[settings.max_tracks :]
        self.targets = [
            t for t in self.targets if t.life.phase is not Phase.ENDED and t not in surplus
        ]

    def make_room(self, most: int, may_end: Callable[[Target], bool]) -> bool:
        """End the track that matters least if there are `most`; say whether there is room then."""
        tracks = self.tracks
        if len(tracks) >= most:
            spare = min(filter(may_end, tracks), key=_worth, default=None)
            if spare is None:
                return False
            self.targets.remove(spare)
        return True


def _worth(target: Target) -> tuple[bool, bool, bool, float, int]:
    """Rank tracks: the seen above the unseen, users' above detected ones, old above young."""
    life = target.life
    seen = life.phase is Phase.TRACKING
    return seen, life.requested, life.proven, 0.0 if seen else life.sighted, -target.id
