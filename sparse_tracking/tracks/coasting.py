"""Where a target is likely to be while it is not seen."""

import numpy as np

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.tracks.result import TrackResult

Velocity = tuple[float, float]

_PERSISTENCE = 0.85
_VELOCITY_GAIN = 0.1


def predicted(last: TrackResult) -> Box:
    """Return the box that the last velocity leads to."""
    return last.box._replace(x=last.box.x + last.velocity[0], y=last.box.y + last.velocity[1])


def coast(last: TrackResult, course: Velocity, glimpse: Box, trust: float) -> tuple[Box, Velocity]:
    """Return the next box and velocity of an unseen target.

    Args:
        last: The result for the frame before.
        course: The long-run velocity, which the velocity returns to. So a vehicle drives on,
            and a target that went to and fro comes to rest.
        glimpse: The model's best guess, which was too poor to count as the target.
        trust: 0..1, how far the guess corrects the prediction. A target behind leaves, or one
            that has turned, is still the best match near by.
    """
    box = predicted(last)
    correction = trust * np.subtract(glimpse.centre, box.centre)
    sides = np.array(box[2:]) * np.divide(glimpse[2:], box[2:]) ** trust
    haste = _PERSISTENCE * np.subtract(last.velocity, course)
    across, down = course + haste + _VELOCITY_GAIN * correction
    return Box.around(*(box.centre + correction), *sides), (float(across), float(down))
