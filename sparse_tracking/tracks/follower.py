"""A track's sparse tracker, and how far through the frames it has come."""

import copy
from collections.abc import Sequence

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.tracks.association import at_border, is_taken
from sparse_tracking.tracks.history import Moment
from sparse_tracking.tracks.result import TrackResult, TrackState
from sparse_tracking.tracks.tracker import Tracker


class Follower:
    """Runs one `Tracker`, which may lag behind the newest frame and skip frames.

    Attributes:
        tracker: It has no target until the first `restart`.
        moment: The last frame that it was given.
        result: Its result there.
        keepsake: A copy from when it last held the whole target, to know that again by.
    """

    def __init__(self, tracker: Tracker, moment: Moment, box: Box) -> None:
        self.tracker, self.keepsake = tracker, None
        self.keepsake: Tracker | None
        self._entering = True
        self.restart(moment, box)

    @property
    def sees(self) -> bool:
        """Whether the target was in sight in `moment`."""
        return self.result.state == TrackState.TRACKING

    def restart(self, moment: Moment, box: Box) -> None:
        """Learn the target anew. Class evidence from before it had driven in whole is dropped."""
        self.result: TrackResult = self.tracker.init(
            moment.image, box, keep_class=not self._entering
        )
        self._entering = self._entering and at_border(box, moment.image.shape)
        self.moment = moment

    def step(self, moment: Moment, expected: Box | None, taken: Sequence[Box]) -> None:
        """Go on to `moment`. An unseen target is not found again in a box that is `taken`."""
        trial = self.tracker if self.sees else copy.copy(self.tracker)
        result = trial._update(moment.image, moment.stamp, expected)
        if self.sees or result.state != TrackState.TRACKING or not is_taken(result.box, taken):
            self.tracker, self.result = trial, result
        self.moment = moment

    def resume(self, moment: Moment, box: Box, taken: Sequence[Box]) -> bool:
        """Go on from `box` in `moment` if the target is there, unlearning all since the keepsake.

        This is the restart from before the drift began of Mei, Zhou, Wu and Porikli.
        """
        trial = copy.copy(self.keepsake or self.tracker)
        result = trial.resume(moment.image, box)
        if result is None or is_taken(result.box, taken):
            return False
        self.tracker, self.result, self.moment = trial, result, moment
        return True
