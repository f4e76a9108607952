"""What a tracker reports for one frame."""

import dataclasses
import enum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.tracking.recognition.verdict import VehicleClass


class TrackState(str, enum.Enum):
    """Whether the target is in sight. A state compares equal to its name in lower case."""

    TRACKING = "tracking"
    """Seen, perhaps in part."""
    COASTING = "coasting"
    """Not seen; the box is predicted."""
    LOST = "lost"
    """Not seen for a while; the last box is kept."""

    def __str__(self) -> str:
        return self.value


class Indicators(NamedTuple):
    """Why the confidence is what it is. Each is 1 when all is well and falls towards 0.

    Attributes:
        trace_complexity: Falls when the box jumps to and fro.
        motion_step: Falls when the box leaves its predicted place.
        scale_change: Falls when the size changes abruptly.
        shape: Falls when the aspect ratio changes abruptly.
        appearance: Falls when the picture in the box differs from the recent ones.
        match: Falls when the model explains the target worse than it usually does.
    """

    trace_complexity: float = 1.0
    motion_step: float = 1.0
    scale_change: float = 1.0
    shape: float = 1.0
    appearance: float = 1.0
    match: float = 1.0


@dataclasses.dataclass(frozen=True)
class TrackResult:
    """One target in one frame.

    Attributes:
        box: `x, y, w, h` in pixels.
        confidence: 0..1, how sure the tracker is that the box is on the target.
        state: Tracking, coasting or lost.
        corners: `(4, 2)`, clockwise from the first box's top left. They turn with the target.
        velocity: Of the box's centre, in pixels a frame.
        occluded_share: 0..1, the share of the target that is hidden.
        indicators: The parts of the confidence.
        vehicle_class: The class so far; its label is empty without a gallery.
    """

    box: Box
    confidence: float
    state: TrackState
    corners: NDArray[np.float64] = dataclasses.field(compare=False)
    velocity: tuple[float, float]
    occluded_share: float
    indicators: Indicators
    vehicle_class: VehicleClass
