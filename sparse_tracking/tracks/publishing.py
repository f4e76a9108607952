"""A target as users get it."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from sparse_tracking.imaging.boxes import Box, shifted
from sparse_tracking.recognition.verdict import VehicleClass
from sparse_tracking.tracks.history import Moment
from sparse_tracking.tracks.result import Indicators, TrackResult, TrackState
from sparse_tracking.tracks.target import Target

_NO_PICTURE = np.zeros((0, 0), np.uint8)
_UNIT = Box(0.0, 0.0, 1.0, 1.0)
_UNSTARTED = TrackResult(
    _UNIT, 0.0, TrackState.COASTING, _UNIT.corners, (0.0, 0.0), 0.0, Indicators(), VehicleClass()
)


@dataclasses.dataclass(frozen=True)
class Track:
    """One target in the newest frame.

    Attributes:
        id: From 1. It stays with the target and is never used again.
        result: Its box, state, confidence and class.
        appearance: A grey picture of it when last clearly seen; empty where none is worth having.
        age: Frames since the track started.
    """

    id: int
    result: TrackResult
    appearance: NDArray[np.uint8] = dataclasses.field(compare=False, repr=False)
    age: int


def publish(target: Target, now: Moment, period: float, origin: tuple[int, int]) -> Track:
    """Return a user's track as its tracker has it, and a detected one as its course has it.

    Args:
        target: One that has an id.
        now: The newest frame.
        period: The seconds of a frame, in which velocities are given.
        origin: Where the picture's corner lies in the whole frame.
    """
    life, follower = target.life, target.follower
    assert follower is not None
    own, picture = follower.result or _UNSTARTED, _NO_PICTURE
    box, confidence, state = own.box, own.confidence, own.state
    corners, velocity = own.corners, own.velocity
    if not life.requested:
        box, state = target.place(now).box, TrackState(life.phase.value)
        confidence = life.confidence(own.confidence if follower.sees else 0.0)
        across, down = target.course.at(now.number).velocity
        velocity = across * period, down * period
        corners = (corners - own.box.centre) * (box.w / own.box.w, box.h / own.box.h) + box.centre
    if origin != (0, 0):
        box, corners = shifted(box, *origin), corners + origin
    # The search needs a picture, and should not look for what the detectors have disowned.
    if follower.result is not None and life.believed:
        picture = (follower.keepsake or follower.tracker).appearance
    named = target.votes.verdict(own.vehicle_class)
    result = TrackResult(
        box, confidence, state, corners, velocity, own.occluded_share, own.indicators, named
    )
    return Track(target.id, result, picture, now.number - target.born)
