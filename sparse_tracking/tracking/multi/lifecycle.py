"""The lifecycle of a track: its statuses, and the transitions that its detections decide.

Nothing here sees a picture. Times are seconds of the camera's clock.
"""

import dataclasses
import enum
import math

from sparse_tracking.tracking.multi.settings import ManagerSettings
from sparse_tracking.tracking.multi.sources import EXISTS, FIRST_EXISTENCE, DetectionRecord


class Status(enum.Enum):
    """Where a track stands. `TRACKING`, `COASTING` and `LOST` are the published states."""

    TENTATIVE = "tentative"
    TRACKING = "tracking"
    COASTING = "coasting"
    LOST = "lost"
    ENDED = "ended"


class Trigger(enum.Enum):
    """What can happen to a track."""

    CONFIRMED = "confirmed"
    SEEN = "seen"
    VANISHED = "vanished"
    TIMED_OUT = "timed out"
    DUPLICATED = "duplicated"
    REFUTED = "refuted"
    LEFT = "left"


TRANSITIONS = {
    (Status.TENTATIVE, Trigger.CONFIRMED): Status.TRACKING,
    (Status.TENTATIVE, Trigger.DUPLICATED): Status.ENDED,
    (Status.TENTATIVE, Trigger.REFUTED): Status.ENDED,
    (Status.TRACKING, Trigger.VANISHED): Status.COASTING,
    (Status.TRACKING, Trigger.DUPLICATED): Status.LOST,
    (Status.TRACKING, Trigger.REFUTED): Status.ENDED,
    (Status.TRACKING, Trigger.LEFT): Status.ENDED,
    (Status.COASTING, Trigger.SEEN): Status.TRACKING,
    (Status.COASTING, Trigger.TIMED_OUT): Status.LOST,
    (Status.COASTING, Trigger.REFUTED): Status.ENDED,
    (Status.COASTING, Trigger.LEFT): Status.ENDED,
    (Status.LOST, Trigger.SEEN): Status.TRACKING,
    (Status.LOST, Trigger.TIMED_OUT): Status.ENDED,
}
"""An event that has no row for a status changes nothing."""

_TENTATIVE_MISSES = 2  # Misses in a row that end a tentative track. Tuned on traffic.
_TENTATIVE_SECONDS = 3.0  # So does this long without a detection. Chosen.
_BORDER_SECONDS = 0.2  # Unseen for so long at the picture's edge, it has left. Tuned on traffic.
# A missed track with a smaller share of its box in the picture has left. Tuned on traffic.
_LAST_SHARE = 0.2
_DUPLICATE_SECONDS = 0.15  # Tracks that share a box for longer hold one target. Tuned on traffic.


@dataclasses.dataclass
class Lifecycle(DetectionRecord):
    """The status of one track, beside what has been detected of it.

    Attributes:
        last_seen: When it was last in sight.
        status: Changed by `transition` only.
        parked: Whether it stood when it was last seen, and so is waited for longer.
        duplicate_since: When it began to share its box with a better track.
        last_coasted: When it was last coasting.
    """

    last_seen: float
    status: Status = Status.TENTATIVE
    parked: bool = False
    duplicate_since: float = math.inf
    last_coasted: float = -math.inf

    def confidence(self, visual: float) -> float:
        """Return 0..1: the geometric mean of its visual tracker's confidence and its existence."""
        existence = max(self.existence.values(), default=1.0)
        if self.status is not Status.TRACKING:
            return EXISTS * math.sqrt(existence * visual)
        return math.sqrt(existence * max(visual, EXISTS))

    def transition(self, event: Trigger | None) -> None:
        """Take the transition that the table has for `event`, if any."""
        if event is not None:
            self.status = TRANSITIONS.get((self.status, event), self.status)

    def note_reidentification(self, time: float) -> None:
        """Note that it was re-identified, and reset its existence probabilities."""
        self.existence = dict.fromkeys(self.existence, FIRST_EXISTENCE)
        self.last_seen, self.still_seconds, self.duplicate_since = time, 0.0, math.inf
        self.transition(Trigger.SEEN)

    def note_gap(self) -> None:
        """Make it lost or end it after a gap in the stream: its prediction is then useless."""
        self.transition(Trigger.VANISHED)
        waited_for = self.established and self.status is not Status.TENTATIVE
        self.transition(Trigger.TIMED_OUT if waited_for else Trigger.REFUTED)

    def is_confirmed(self, settings: ManagerSettings) -> bool:
        """Say whether a tentative track has been detected enough, and is no flickering scenery."""
        enough = self.confirmation >= settings.confirm_frames - 1e-6 and not self.misses
        return enough and self.exists and not self.is_scenery

    def review(
        self, now: float, settings: ManagerSettings, *, held: bool, inside: float, at_edge: bool
    ) -> None:
        """Decide the status in a new frame.

        Args:
            now: The frame's time.
            settings: The track manager's.
            held: Whether its place is known, from its tracker or from a recent detection.
            inside: The share of its box that is in the picture.
            at_edge: Whether its box reaches the picture's edge.
        """
        # A track that is not trusted may be scenery, so it is in sight only while it is detected.
        unseen, trusted, event = now - self.last_seen, self.is_trusted, None
        undetected = now - self.last_detected > _TENTATIVE_SECONDS
        if self.status is Status.TENTATIVE:
            if self.misses >= _TENTATIVE_MISSES or undetected:
                event = Trigger.REFUTED
        elif self.status is Status.LOST:
            if unseen > max(settings.lost_seconds, settings.parked_seconds * self.parked):
                event = Trigger.TIMED_OUT
        elif inside < (_LAST_SHARE if self.misses else _LAST_SHARE / 4) or (
            at_edge and unseen > _BORDER_SECONDS and not held
        ):
            event = Trigger.TIMED_OUT if self.parked else Trigger.LEFT
        elif now - self.duplicate_since > _DUPLICATE_SECONDS:
            event = Trigger.DUPLICATED if self.established else Trigger.REFUTED
        elif held and self.exists and not self.is_scenery and (trusted or not self.misses):
            event, self.last_seen = Trigger.SEEN, now
        elif not trusted and (not self.exists or undetected):
            event = Trigger.REFUTED
        elif trusted and unseen > min(settings.coast_seconds, settings.lost_seconds):
            event = Trigger.TIMED_OUT if self.established else Trigger.REFUTED
        if event in (None, Trigger.TIMED_OUT) and self.status is Status.TRACKING:
            event = Trigger.VANISHED
        self.transition(event)
        if self.status is Status.COASTING:
            self.last_coasted = now
