"""A target, and how its tracking goes."""

from typing import NamedTuple

from sparse_tracking.imaging.images import Floats
from sparse_tracking.recognition.verdict import VehicleClass
from sparse_tracking.tracks.neighbours import Neighbours
from sparse_tracking.tracks.probation import Standing
from sparse_tracking.tracks.result import Indicators, TrackResult, TrackState
from sparse_tracking.tracks.sighting import Belief, Sighting


class Pursuit(NamedTuple):
    """A target, and how its tracking goes.

    Attributes:
        belief: From the last frame in which it was seen.
        standing: How far that is trusted.
        result: For the last frame.
        clear_look: Its picture when it was last clearly seen.
        sighting: That of the last frame, if it was clear.
        pace: The usual number of frame periods from one new picture to the next.
        unseen_frames: Frame periods since it was seen.
        blind_frames: The same, with each counted less the better it was glimpsed.
        turn: How many looks around there have been.
        neighbours: From a frame in which it was not in doubt.
        elsewhere: Whether the picture has cut to another scene than the target's.
        cover: The usual match of what has been in its place while it is unseen.
    """

    belief: Belief
    standing: Standing
    result: TrackResult
    clear_look: Floats
    sighting: Sighting | None = None
    pace: float = 1.0
    unseen_frames: int = 0
    blind_frames: float = 0.0
    turn: int = 0
    neighbours: Neighbours | None = None
    elsewhere: bool = False
    cover: float = 1.0

    @property
    def seen(self) -> bool:
        """Whether the target was in sight in the last frame."""
        return self.result.state == TrackState.TRACKING


def begin(belief: Belief) -> Pursuit:
    """Return the pursuit of a target that has just been learned."""
    box = belief.box
    result = TrackResult(
        box, 1.0, TrackState.TRACKING, box.corners, (0.0, 0.0), 0.0, Indicators(), VehicleClass()
    )
    return Pursuit(belief, Standing(belief, belief), result, belief.memory.look)
