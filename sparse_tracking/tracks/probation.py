"""Holding a track to what it knew earlier, since a model soon learns whatever its box is on."""

from typing import NamedTuple

from sparse_tracking.imaging.boxes import Box, intersection, pair_overlap
from sparse_tracking.tracks.coasting import SAME_BOX
from sparse_tracking.tracks.result import DOUBTFUL
from sparse_tracking.tracks.sighting import Belief

CONVINCING = 0.9
"""A recognition that needs no probation, and ends one that came from a loss."""
SUSPECT = 0.5
"""An audit that recognises less than this starts a probation."""

_AUDIT_EVERY = 16  # Frames. An audit costs a step, and drift takes longer than this.
_SOUND = 0.7  # One as good as this ends a probation, and lets later knowledge become the judge.
_GENERATION = 16  # Frames between judges, so that the judge is one or two of these old.
_RATE = 0.4  # An audit's share in the score of a track on probation.
_CLOSE_FRAMES = 16  # So long a resumed track has an extra look in every frame;
_LATER_EVERY = 5  # any other on probation in one of so many. Odd, so that both kinds get turns.
_DISOWNED = 0.3  # A resumed track whose score falls under this in those frames was a mistake.
_FRAMES = 60  # The search has swept the image by then. With nothing better found, it is the target;
_KINSHIP = 0.45  # but if it scores under this,
_MOST_FRAMES = 240  # only after so many.
_PART = 0.5  # Boxes that share less of the smaller one are on two things, not a whole and its part.
_SLIP_SHOWN = 0.8  # So well the judge must know the whole, for what was learned to be dropped.
_MARGIN = 0.2  # By how much another candidate must be better.


class Standing(NamedTuple):
    """How far a track is trusted.

    Attributes:
        judge: An earlier belief, from a time when all was well.
        heir: A later one, which becomes the judge if all stays well.
        score: How well the judge recognises what the box is on.
        frames: In which it was seen since `heir`, or since the probation began.
        on_probation: Whether it is in doubt.
        resumed: Whether the doubt comes from a loss, and not from drift.
    """

    judge: Belief
    heir: Belief
    score: float = 1.0
    frames: int = 0
    on_probation: bool = False
    resumed: bool = False

    @property
    def look_is_due(self) -> bool:
        """Whether the judge should look in this frame."""
        if not self.on_probation:
            return self.frames % _AUDIT_EVERY == _AUDIT_EVERY - 1
        return (self.resumed and self.frames < _CLOSE_FRAMES) or self.frames % _LATER_EVERY == 0

    @property
    def looks_around(self) -> bool:
        """Whether that look is for a better candidate. It takes turns with the audit."""
        return self.on_probation and self.frames % 2 == 1

    @property
    def disowned(self) -> bool:
        """Whether the track has been resumed on something else."""
        return self.resumed and self.frames < _CLOSE_FRAMES and self.score < _DISOWNED

    def yields_to(self, recognition: float) -> bool:
        """Say whether a candidate that the judge recognises so well is the better one."""
        return recognition > self.score + _MARGIN

    def has_slipped(self, held: Box, found: Box, recognition: float) -> bool:
        """Say whether the `held` box has too little or too much of the target.

        The judge has `found` that, and recognised it so well.
        """
        sure = recognition >= _SLIP_SHOWN and self.yields_to(recognition)
        nested = float(intersection(held, found)) > _PART * min(held.size, found.size) ** 2
        return self.on_probation and sure and nested and pair_overlap(held, found) < SAME_BOX

    def limited(self, confidence: float, lose: float) -> float:
        """Return a confidence that on probation is no more than the judge allows."""
        if not self.on_probation:
            return confidence
        return min(confidence, max(lose + (DOUBTFUL - lose) * self.score, lose))

    def suspected(self, score: float = SUSPECT) -> "Standing":
        """Return the standing of a track that may have drifted."""
        return Standing(self.judge, self.judge, score, on_probation=True)

    def audited(self, recognition: float, belief: Belief) -> "Standing":
        """Return the standing after the judge has looked at the box that `belief` holds."""
        if not self.on_probation:
            if recognition < SUSPECT:
                return self.suspected(recognition)
            if recognition >= _SOUND and self.frames + 1 >= _GENERATION:
                return Standing(self.heir, belief, recognition, frames=-1)
            return self._replace(score=recognition)
        score = self.score + _RATE * (recognition - self.score)
        if score >= (CONVINCING if self.resumed else _SOUND):
            return Standing(self.judge, belief, score)
        if self.frames >= (_FRAMES if score >= _KINSHIP else _MOST_FRAMES):
            return Standing(belief, belief)
        return self._replace(score=score)


def after_return(judge: Belief, recognition: float) -> Standing:
    """Return the standing of a track that `judge` has just recognised somewhere."""
    doubted = recognition < CONVINCING
    return Standing(judge, judge, recognition, on_probation=doubted, resumed=doubted)
