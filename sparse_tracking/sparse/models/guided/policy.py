"""The compute policy: most targets can take a fast path, and seldom need a model update."""

from typing import NamedTuple

FAST_PATH_MATCH = 0.56  # A worse match on the fast path has the frame done in full. Tuned on SOT.
_FAST_MATCH = 0.68  # The least match in the last frame, for the fast path. Tuned on SOT.
_FAST_AID = 0.016  # The most aid for it. Tuned on SOT.
_FAST_INNOVATION = 0.13  # The most innovation for it, as a jolt blurs the target. Tuned on SOT.
_RIGID_AID = 0.01  # A target with less aid keeps its shape. Tuned on SOT.
_INNOVATION_RATE = 0.1  # Learning rate of the usual innovation. Tuned on SOT.
_FIRST_AID = 0.03  # Until it is measured, that of a runner. Tuned on SOT.
_AID_RATE = 0.25  # Learning rate of the usual aid. Tuned on SOT.
_MOST_AID = 0.05  # A jump to another peak counts for this much. Tuned on SOT.
_UPDATE_EVERY = 13  # Frames between model updates on the fast path. Tuned on SOT.
_AIDED_EVERY = 5  # The same for a target that bends or blurs. Tuned on SOT.
_CHANGING = 0.7  # One that matches worse is changing fast. Tuned on SOT.
_HASTY_EVERY = 3  # Frames between its updates. Tuned on SOT.
_YOUTH = 0.3  # Updates are at most this share of the target's age apart. Tuned on SOT.
_FIRST_UPDATES = 12  # Off the fast path, so many first frames all update. Tuned on SOT.


class ComputePolicy(NamedTuple):
    """What the work on a target's next frame is chosen by.

    Attributes:
        match: In the last frame.
        aid: By what share of the box motion and colours usually move the filter's peak.
        innovation: By what share of its size it has lately been off its predicted place.
        frames: How many it has been found in.
        since_update: How many of those have passed since the last model update.
        frugal: Whether detections correct it. Then updates are rare from the start, as a
            detection restarts it once it has changed, and all other frames take the fast path.
    """

    match: float = 0.0
    aid: float = _FIRST_AID
    innovation: float = 0.0
    frames: int = 0
    since_update: int = 0
    frugal: bool = False

    def update_is_due(self, *, jumped: bool) -> bool:
        """Say whether the next frame updates the model. One that it `jumped` to is seldom kept."""
        if self.frugal or (jumped and self.frames):
            every: float = _UPDATE_EVERY
        elif self.takes_fast_path:
            every = min(_UPDATE_EVERY, 1 + _YOUTH * self.frames)
        else:
            every = 1 if self.frames < _FIRST_UPDATES else _AIDED_EVERY
        return self.since_update + 1 >= every

    @property
    def takes_fast_path(self) -> bool:
        """Whether the filter's highest peak will do, without motion and colours."""
        return self.frugal or (
            self.aid < _FAST_AID
            and self.innovation < _FAST_INNOVATION
            and self.match >= _FAST_MATCH
        )

    @property
    def is_rigid(self) -> bool:
        """Whether a change of its box can be taken for a change of its distance."""
        return self.aid < _RIGID_AID

    @property
    def is_changing(self) -> bool:
        """Whether the last frame should update the model, though no update was due."""
        return self.match < _CHANGING and self.since_update >= _HASTY_EVERY

    def after(self, match: float, aid: float | None) -> "ComputePolicy":
        """Return it after one more frame. `aid` is None where that was not measured."""
        usual = self.aid if aid is None else self.aid + _AID_RATE * (min(aid, _MOST_AID) - self.aid)
        frames, since_update = self.frames + 1, self.since_update + 1
        return ComputePolicy(match, usual, self.innovation, frames, since_update, self.frugal)

    def missed_by(self, share: float) -> "ComputePolicy":
        """Return it for a target that was found `share` of its size from its predicted place."""
        return self._replace(
            innovation=self.innovation + _INNOVATION_RATE * (share - self.innovation)
        )
