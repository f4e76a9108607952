"""The lifecycle of a track: its statuses, their transitions, and the record that decides them.

Nothing here sees a picture. Times are seconds of the camera's clock.
"""

import dataclasses
import enum
import math

from sparse_tracking.imaging.boxes import Box
from sparse_tracking.tracking.multi.frame_buffer import USUAL_PERIOD
from sparse_tracking.tracking.multi.inputs import DetectionSet, DetectionSource
from sparse_tracking.tracking.multi.settings import ManagerSettings


class Status(enum.Enum):
    """Where a track stands. The three in the middle are the published states."""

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

_EXISTS = 0.4  # The existence probability under which a source rejects a track. Tuned on traffic.
_FIRST_EXISTENCE = 0.55  # So a few misses reject a new track. Tuned on traffic.
_OBJECT_SECONDS = 0.8  # How long an object detector's errors last. Tuned on traffic.
_BLOB_SECONDS = 0.35  # How long those of motion do. Tuned on blobs.
_MOST_WEIGHT = 0.5  # Of one detector pass, however rare. Tuned on traffic.
_SUDDEN_MISS = (4.0, 10)  # A miss counts 4 score^10 more, as scores fade first. Tuned on traffic.
_TENTATIVE_MISSES = 2  # Misses in a row that end a tentative track. Tuned on traffic.
_TENTATIVE_SECONDS = 3.0  # So does this long with no pass. Derived from the slowest detector.
_PASS_FRAMES = 3.0  # The most of `confirm_frames` for one pass. Derived from its default.
_WEAKEST_FRAMES = 0.75  # What a score of just `start_score` counts as. Tuned on traffic.
_SURE_MARGIN = 0.3  # A score this far from `start_score` to 1 confirms at once. Tuned on traffic.
_ESTABLISHED_TRAVEL = 0.75  # Sizes that a blob must cover to be no leaves. Tuned on blobs.
_ESTABLISHED_SECONDS = 0.25  # For which a track must have had its own detections. Tuned on traffic.
_RAGGED_IOU = 0.7  # A blob with a lower mean IoU has no shape of its own. Tuned on blobs.
_SCENERY_SECONDS = 0.1  # Amid clutter, a blob that stands so long is scenery. Tuned on blobs.
_PARKING_SECONDS = 0.3  # A vehicle that stops is detected so long, scenery not. Tuned on blobs.
_STILL = 0.3  # Sizes a second under which a target stands. Tuned on blobs.
_SHRINKING = 0.4  # A second. What shrinks faster is going behind something. Tuned on blobs.
_COAST_SECONDS = 1.0  # After that a constant velocity says little. Tuned on traffic.
_BORDER_SECONDS = 0.2  # Unseen for so long at the picture's edge, it has left. Tuned on traffic.
_LAST_SHARE = 0.2  # With less in the picture it has left; a quarter if detected. Tuned on traffic.
_DUPLICATE_SECONDS = 0.15  # Tracks that share a box for longer hold one target. Tuned on traffic.


@dataclasses.dataclass
class Lifecycle:
    """The status of one track, and what has been detected of it.

    Attributes:
        origin: Its first box.
        last_seen: When it was last in sight.
        status: Changed by `transition` only.
        existence: Its existence probability by each source that has detected it.
        last_detected: When it was last detected.
        last_missed: When it was last missed.
        confirmation: How many of `confirm_frames` it has.
        misses: Detector passes in a row without it.
        score: That of its last detection as an object.
        established: Whether it is surely no scenery: detected as an object, or far travelled.
        full_size: Its size when nothing hid it.
        hit_seconds: For how long it has had a detection of its own.
        merged_seconds: For how long it has now been in another track's blob.
        still_seconds: For how long it has been detected standing still.
        mean_iou: Of its blobs with its predictions.
        hits: How many detections it has had.
        parked: Whether it stood when it was last seen, and so is waited for longer.
        in_clutter: Whether many blobs have lately come to nothing.
        duplicate_since: When it began to share its box with a better track.
    """

    origin: Box
    last_seen: float
    status: Status = Status.TENTATIVE
    existence: dict[DetectionSource, float] = dataclasses.field(default_factory=dict)
    last_detected: float = -math.inf
    last_missed: float = -math.inf
    confirmation: float = 0.0
    misses: int = 0
    score: float = 0.0
    established: bool = False
    full_size: float = 0.0
    hit_seconds: float = 0.0
    merged_seconds: float = 0.0
    still_seconds: float = 0.0
    mean_iou: float = 1.0
    hits: int = 0
    parked: bool = False
    in_clutter: bool = False
    duplicate_since: float = math.inf

    @property
    def exists(self) -> bool:
        """Whether some source still supports it."""
        return max(self.existence.values(), default=1.0) >= _EXISTS

    @property
    def is_object(self) -> bool:
        """Whether an object detector has found it. Then blobs of motion add nothing to its box."""
        return any(source.finds_objects for source in self.existence)

    def confidence(self, visual: float) -> float:
        """Return 0..1: the geometric mean of its visual tracker's confidence and its existence."""
        existence = max(self.existence.values(), default=1.0)
        if self.status is not Status.TRACKING:
            return _EXISTS * math.sqrt(existence * visual)
        return math.sqrt(existence * max(visual, _EXISTS))

    def transition(self, event: Trigger | None) -> None:
        """Take the transition that the table has for `event`, if any."""
        if event is not None:
            self.status = TRANSITIONS.get((self.status, event), self.status)

    def note_object(self, found: DetectionSet, box: Box, score: float, start_score: float) -> None:
        """Count an object detector's detection of it."""
        sure = (score - start_score) / (_SURE_MARGIN * max(1 - start_score, 1e-9))
        support = min(score / max(start_score, 1e-9), 1.0)
        self._note_hit(found, support, _WEAKEST_FRAMES + sure * (_PASS_FRAMES - _WEAKEST_FRAMES))
        self.full_size, self.score = box.size, min(score, 1.0)
        self.established |= self.hit_seconds >= _ESTABLISHED_SECONDS

    def note_blob(
        self, found: DetectionSet, box: Box, iou: float, speed: float, *, split: bool
    ) -> None:
        """Count a blob that is its alone and has `iou` with it; `speed` is in pixels."""
        self._note_hit(found, 1.0, 1.0)
        least = 0.0 if split else self.full_size * math.exp(-_SHRINKING * found.interval)
        self.full_size = max(box.size, least)
        share = found.interval / self.hit_seconds if self.hit_seconds else 0.0
        self.mean_iou += max(_weight(found), share) * (iou - self.mean_iou)
        still = speed < _STILL * box.size
        self.still_seconds = self.still_seconds + found.interval if still else 0.0
        travelled = math.dist(box.centre, self.origin.centre) > _ESTABLISHED_TRAVEL * box.size
        steady = self.hit_seconds >= _ESTABLISHED_SECONDS and self.mean_iou >= _RAGGED_IOU
        self.established |= travelled and steady

    def note_miss(self, found: DetectionSet, speed: float) -> None:
        """Count a pass without it. Only a source that has detected it can miss it."""
        stopped = self.still_seconds >= _PARKING_SECONDS and speed < _STILL * self.full_size
        parked, (more, power) = self.established and stopped, _SUDDEN_MISS
        if found.source in self.existence and (found.source.finds_objects or not parked):
            self.misses, self.last_missed = self.misses + 1, found.frame.time
            self.existence[found.source] *= (1 - _weight(found)) ** (1 + more * self.score**power)

    def note_merging(self, found: DetectionSet) -> None:
        """Count a blob that fits another track better. One that was never long apart is a piece."""
        self.merged_seconds += found.interval
        if self.merged_seconds > self.hit_seconds or not self.established:
            self.note_miss(found, math.inf)

    def note_reidentification(self, time: float) -> None:
        """Count that its tracker has re-identified it elsewhere. The sources start afresh."""
        self.existence = dict.fromkeys(self.existence, _FIRST_EXISTENCE)
        self.last_seen, self.still_seconds, self.duplicate_since = time, 0.0, math.inf
        self.transition(Trigger.SEEN)

    def note_gap(self) -> None:
        """Count a gap in the stream, after which its prediction may be on any vehicle."""
        self.transition(Trigger.VANISHED)
        waited_for = self.established and self.status is not Status.TENTATIVE
        self.transition(Trigger.TIMED_OUT if waited_for else Trigger.REFUTED)

    def is_confirmed(self, settings: ManagerSettings) -> bool:
        """Say whether a tentative track has been detected enough, and is no flickering scenery."""
        enough = self.confirmation >= settings.confirm_frames - 1e-6 and not self.misses
        return enough and self.exists and not self._is_scenery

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
        # What may be scenery is in sight only while it is detected.
        unseen, trusted, event = now - self.last_seen, self.established or self.is_object, None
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
        elif held and self.exists and not self._is_scenery and (trusted or not self.misses):
            event, self.last_seen = Trigger.SEEN, now
        elif not trusted and (not self.exists or undetected):
            event = Trigger.REFUTED
        elif trusted and unseen > min(_COAST_SECONDS, settings.lost_seconds):
            event = Trigger.TIMED_OUT if self.established else Trigger.REFUTED
        if event in (None, Trigger.TIMED_OUT) and self.status is Status.TRACKING:
            event = Trigger.VANISHED
        self.transition(event)

    @property
    def _is_scenery(self) -> bool:
        """Whether its blobs may be leaves or shadows: with no shape, or still amid clutter."""
        still = self.in_clutter and self.still_seconds > _SCENERY_SECONDS
        ragged = self.mean_iou < _RAGGED_IOU
        return (ragged or still) and not (self.established or self.is_object)

    def _note_hit(self, found: DetectionSet, support: float, frames: float) -> None:
        last = self.existence.get(found.source)
        self.existence[found.source] = (
            _FIRST_EXISTENCE * support if last is None else last + _weight(found) * (support - last)
        )
        if support >= 1 and (last is None or found.interval > 0):
            self.confirmation += min(frames * max(found.interval / USUAL_PERIOD, 1), _PASS_FRAMES)
        self.hit_seconds += 0.0 if last is None else found.interval
        self.last_detected = max(self.last_detected, found.frame.time)
        self.merged_seconds, self.misses, self.hits = 0.0, 0, self.hits + 1


def _weight(found: DetectionSet) -> float:
    """Return the weight of one detector pass in a running mean."""
    seconds = _OBJECT_SECONDS if found.source.finds_objects else _BLOB_SECONDS
    return min(1 - math.exp(-found.interval / seconds), _MOST_WEIGHT)
