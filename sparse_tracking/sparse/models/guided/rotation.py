"""The target's angle in the picture's plane, with a prior for none.

The codes measure it against the templates, so its errors do not add up from frame to frame.
"""

import math
from typing import NamedTuple

from sparse_tracking.imaging.boxes import Box

_DEAD_ZONE = 0.045  # Radians. A smaller turn is taken for a change of appearance. Tuned on SOT.
_RATE_GAIN = 0.3  # The share of a correction that goes into the rate. Tuned on SOT.
_PERSISTENCE = 0.9  # The share of the rate that carries over to the next frame. Tuned on SOT.
_TRUSTED = (0.5, 0.7)  # Matches at which a turn counts for nothing, and in full. Tuned on SOT.
_LEVEL = (0.2, 0.4)  # Radians at which a target is reported level, and as it is. Tuned on SOT.
_PULL = 0.02  # By this share a frame, a target that is reported level returns there. Tuned on SOT.


class Rotation(NamedTuple):
    """An angle from the first box, in radians and clockwise, and its rate a frame."""

    angle: float = 0.0
    rate: float = 0.0

    @property
    def reported(self) -> float:
        """The angle of the corners. A slight one is mostly perspective, or a body that leans."""
        return self.angle * _ramp(abs(self.angle), _LEVEL)

    def ahead(self) -> "Rotation":
        """Return the prediction for the next frame."""
        angle = self.angle + self.rate - _PULL * (self.angle - self.reported)
        return Rotation(math.remainder(angle, math.tau), _PERSISTENCE * self.rate)

    def corrected(self, turn: float, match: float) -> "Rotation":
        """Return it after the target was found turned by `turn` more, with that `match`."""
        step = math.copysign(max(abs(turn) - _DEAD_ZONE, 0.0), turn) * _ramp(match, _TRUSTED)
        return Rotation(self.angle + step, self.rate + _RATE_GAIN * step)

    def to_image_axes(self, x: float, y: float) -> tuple[float, float]:
        """Return a vector of the target's own axes in those of the image."""
        cos, sin = math.cos(self.angle), math.sin(self.angle)
        return cos * x - sin * y, sin * x + cos * y

    def to_own_axes(self, x: float, y: float) -> tuple[float, float]:
        """Undo `to_image_axes`."""
        return Rotation(-self.angle).to_image_axes(x, y)

    def fitted(self, own: Box, upright: Box) -> Box:
        """Return the target's `own` box, moved and stretched to about fill the `upright` one."""
        if not (angle := self.reported):
            return upright
        now, along = own.enclosing(angle), math.cos(angle) ** 2
        wider, taller = upright.w / now.w, upright.h / now.h
        w, h = wider**along * taller ** (1 - along), taller**along * wider ** (1 - along)
        return Box.around(*upright.centre, own.w * w, own.h * h)


def _ramp(value: float, ends: tuple[float, float]) -> float:
    return min(max((value - ends[0]) / (ends[1] - ends[0]), 0.0), 1.0)
