"""How much work a frame is worth: most targets are plain to see, and change slowly."""

from typing import NamedTuple

STILL_PLAIN = 0.56
"""A frame in which a plain target matches worse than this is done again in full."""

_PLAIN_MATCH = 0.68  # A target is plain if it matched so well in the last frame,
_PLAIN_AID = 0.016  # motion and colours move its peak by less than this share of its box,
_PLAIN_JERK = 0.13  # and it is off its predicted place by less than this: a jolt blurs it.
_RIGID_AID = 0.01  # One whose peak they move by less than this keeps its shape.
_JERK_RATE = 0.1  # A frame's share in the usual jerk.
_FIRST_AID = 0.03  # Until that is known, it is taken for a runner, whom they move so far.
_AID_RATE = 0.25  # A frame's share in the usual aid,
_MOST_AID = 0.05  # in which a jump to another peak counts for this much.
_LESSON_EVERY = 13  # Learning costs more than finding, and a rigid target changes little meanwhile.
_AIDED_EVERY = 5  # One that needs the aid bends or blurs.
_CHANGING = 0.7  # Any that matches worse than this
_HASTY_EVERY = 3  # is changing fast.
_YOUTH = 0.3  # One picture is little to go by, so lessons are at most this share of its age apart,
_FIRST_LESSONS = 12  # and so many frames all teach of a target that needs the aid.


class Effort(NamedTuple):
    """What the work on a target's next frame is chosen by.

    Attributes:
        match: In the last frame.
        aid: By what share of the box motion and colours usually move the filter's peak.
        jerk: By what share of its size it has lately been off its predicted place.
        frames: How many it has been found in.
        untaught: How many of those have passed since it learned.
    """

    match: float = 0.0
    aid: float = _FIRST_AID
    jerk: float = 0.0
    frames: int = 0
    untaught: int = 0

    def lesson_is_due(self, *, jumped: bool) -> bool:
        """Say whether the next frame is to teach. One that it `jumped` to is seldom believed."""
        if jumped and self.frames:
            every: float = _LESSON_EVERY
        elif self.is_plain:
            every = min(_LESSON_EVERY, 1 + _YOUTH * self.frames)
        else:
            every = 1 if self.frames < _FIRST_LESSONS else _AIDED_EVERY
        return self.untaught + 1 >= every

    @property
    def is_plain(self) -> bool:
        """Whether the filter's highest peak will do, without motion and colours."""
        return self.aid < _PLAIN_AID and self.jerk < _PLAIN_JERK and self.match >= _PLAIN_MATCH

    @property
    def is_rigid(self) -> bool:
        """Whether a change of its box can be taken for a change of its distance."""
        return self.aid < _RIGID_AID

    @property
    def is_changing(self) -> bool:
        """Whether the last frame should teach, though no lesson was due."""
        return self.match < _CHANGING and self.untaught >= _HASTY_EVERY

    def after(self, match: float, aid: float | None) -> "Effort":
        """Return it after one more frame. `aid` is None where that was not measured."""
        usual = self.aid if aid is None else self.aid + _AID_RATE * (min(aid, _MOST_AID) - self.aid)
        return Effort(match, usual, self.jerk, self.frames + 1, self.untaught + 1)

    def missed_by(self, share: float) -> "Effort":
        """Return it for a target that was found `share` of its size from its predicted place."""
        return self._replace(jerk=self.jerk + _JERK_RATE * (share - self.jerk))
