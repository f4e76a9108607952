"""The sources of detections. Each brings its own association, noise and meaning of a miss.

A detector of whole objects and the blobs of motion differ in all three. A source writes what it
has seen of a track into the track's `DetectionRecord`, and the lifecycle reads only that.
"""

import abc
import dataclasses
import math
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from sparse_tracking.detection.messages import Detection
from sparse_tracking.imaging.boxes import Box, clipped, pair_overlap
from sparse_tracking.tracking.multi import association
from sparse_tracking.tracking.multi.association import BORDER, Matches, Prediction, at_border
from sparse_tracking.tracking.multi.frame_buffer import USUAL_PERIOD, BufferedFrame
from sparse_tracking.tracking.multi.kalman import Estimate, Kind
from sparse_tracking.tracking.multi.labels import Vocabulary
from sparse_tracking.tracking.multi.settings import ManagerSettings

EXISTS = 0.4  # The existence probability under which a source rejects a track. Tuned on traffic.
FIRST_EXISTENCE = 0.55  # Low enough that a few misses reject a new track. Tuned on traffic.
_MOST_WEIGHT = 0.5  # The most that one pass weighs in a running mean. Tuned on traffic.
_SUDDEN_MISS = (4.0, 10)  # A miss after a high score counts 1 + 4 score^10 times. Tuned on traffic.
_PASS_FRAMES = 3.0  # The most of `confirm_frames` for one pass. Derived from its default.
_ESTABLISHED_SECONDS = 0.25  # For which a track must have had its own detections. Tuned on traffic.

# Whole objects.
_WEAK_NOISE = 5.0  # A score of 0 adds this multiple of the detection noise. Tuned on traffic.
_WEAKEST_FRAMES = 0.75  # The frames that a score of just `start_score` counts as. Tuned on traffic.
_PERSISTENT_FRAMES = 0.1  # Those for a lower one, from `least_score`. Tuned on traffic.
_SURE_MARGIN = 0.3  # A score this far from `start_score` to 1 confirms at once. Tuned on traffic.

# Blobs.
_BLOB_NOISE = 1.7  # Their noise, as a multiple of the detection noise. Tuned on blobs.
_RESHAPED_IOU = 0.55  # A blob with less has joined another or parted from one. Tuned on blobs.
_PART = 0.8  # A blob under this share of the target's size is a part of it. Tuned on blobs.
_ESTABLISHED_TRAVEL = 0.75  # Sizes that a blob must travel, which leaves do not. Tuned on blobs.
_RAGGED_IOU = 0.7  # A blob with a lower mean IoU has no steady shape. Tuned on blobs.
_SCENERY_SECONDS = 0.1  # Amid clutter, a blob that stands so long is scenery. Tuned on blobs.
_PARKING_SECONDS = 0.3  # A blob that was detected standing so long has parked. Tuned on blobs.
_STILL = 0.3  # Sizes a second under which a target stands. Tuned on blobs.
_SHRINKING = 0.4  # A second. What shrinks faster is going behind something. Tuned on blobs.

Measurement = tuple[Kind, Box, float]
"""What the Kalman filter is given: the kind, the box, and a multiple of that kind's noise."""


class Match(NamedTuple):
    """A detection, and the track that it was associated with.

    Attributes:
        detection: The track's own.
        expected: The track's estimate in that frame.
        confirmed: Whether the track has an id.
        split: Whether its box has turned out to hold several targets.
    """

    detection: Detection
    expected: Estimate
    confirmed: bool = False
    split: bool = False


class DetectionSet(NamedTuple):
    """All that `source` found in `frame`, best first, `interval` seconds after its last pass.

    A detection may start a track from `start_score`, which is the setting calibrated for this
    source; one that persists may from `least_score`. `vocabulary` has the source's labels.
    `region` is what the pass covered, if not all.
    """

    source: "DetectionSource"
    frame: BufferedFrame
    detections: list[Detection]
    interval: float
    start_score: float
    vocabulary: Vocabulary
    least_score: float = 1.0
    region: Box | None = None

    @property
    def weight(self) -> float:
        """The weight of this pass in a running mean."""
        return min(1 - math.exp(-self.interval / self.source.error_seconds), _MOST_WEIGHT)


@dataclasses.dataclass
class DetectionRecord:
    """What the sources have detected of one track. Times are seconds of the camera's clock.

    Attributes:
        origin: Its first box.
        existence: Its existence probability by each source that has detected it.
        last_detected: When it was last detected.
        last_missed: When it was last missed.
        confirmation: How many of `confirm_frames` it has.
        hits: How many detections it has had.
        misses: Detector passes in a row without it.
        score: That of its last detection as an object.
        is_object: Whether an object detector supports it. Then blobs add nothing to its box.
        established: Whether it was detected as an object for a while, or has travelled far.
        full_size: Its size when nothing hid it.
        hit_seconds: For how long it has had a detection of its own.
        merged_seconds: For how long it has now been in another track's blob.
        still_seconds: For how long its blobs have stood still.
        mean_iou: Of its blobs with its predictions.
        in_clutter: Whether many tracks of blobs have lately proved false.
    """

    origin: Box
    _: dataclasses.KW_ONLY
    existence: dict["DetectionSource", float] = dataclasses.field(default_factory=dict)
    last_detected: float = -math.inf
    last_missed: float = -math.inf
    confirmation: float = 0.0
    hits: int = 0
    misses: int = 0
    score: float = 0.0
    is_object: bool = False
    established: bool = False
    full_size: float = 0.0
    hit_seconds: float = 0.0
    merged_seconds: float = 0.0
    still_seconds: float = 0.0
    mean_iou: float = 1.0
    in_clutter: bool = False

    @property
    def exists(self) -> bool:
        """Whether some source still supports it."""
        return max(self.existence.values(), default=1.0) >= EXISTS

    @property
    def is_trusted(self) -> bool:
        """Whether it can be taken for a real target while it is not detected."""
        return self.established or self.is_object

    @property
    def is_scenery(self) -> bool:
        """Whether it may be leaves or shadows: with no steady shape, or still amid clutter."""
        still = self.in_clutter and self.still_seconds > _SCENERY_SECONDS
        return (self.mean_iou < _RAGGED_IOU or still) and not self.is_trusted

    def hand_over(self, silent: "DetectionSource", successor: "DetectionSource") -> None:
        """Let `successor` support or miss it in place of `silent`."""
        if silent in self.existence:
            self.existence.setdefault(successor, self.existence.pop(silent))
            self.is_object = any(source.finds_objects for source in self.existence)

    def note_hit(self, found: DetectionSet, support: float = 1.0, frames: float = 1.0) -> None:
        """Count a detection with `support` of 0..1, as so many of `confirm_frames`."""
        last = self.existence.get(found.source)
        self.existence[found.source] = (
            FIRST_EXISTENCE * support if last is None else last + found.weight * (support - last)
        )
        if last is None or found.interval > 0:
            self.confirmation += min(frames * max(found.interval / USUAL_PERIOD, 1), _PASS_FRAMES)
        self.hit_seconds += 0.0 if last is None else found.interval
        self.last_detected = max(self.last_detected, found.frame.time)
        self.merged_seconds, self.misses, self.hits = 0.0, 0, self.hits + 1

    def note_miss(self, found: DetectionSet) -> None:
        """Count a pass without it. Only a source that has detected it can miss it."""
        if found.source in self.existence:
            more, power = _SUDDEN_MISS
            self.misses, self.last_missed = self.misses + 1, found.frame.time
            self.existence[found.source] *= (1 - found.weight) ** (1 + more * self.score**power)

    def note_merging(self, found: DetectionSet) -> None:
        """Count a blob that it shares, and that fits the other track better.

        That is a miss for a track that was never long apart, as it may be a piece of the other.
        """
        self.merged_seconds += found.interval
        if self.merged_seconds > self.hit_seconds or not self.established:
            self.note_miss(found)


@dataclasses.dataclass(frozen=True)
class DetectionSource(abc.ABC):
    """A source of detections, with its measurement model.

    Attributes:
        name: As `TrackManager.add_detections` takes it.
        starts_tracks: Whether it may start tracks. If not, it proposes places for lost ones.
        finds_objects: Whether its boxes are whole objects, moving or not.
        error_seconds: For how long its errors are correlated.
    """

    name: str
    starts_tracks: bool = True
    finds_objects: ClassVar[bool]
    error_seconds: ClassVar[float]

    def rescored(self, found: list[Detection]) -> list[Detection]:
        """Return a pass's detections with the scores that they deserve."""
        return found

    @abc.abstractmethod
    def match(
        self, predictions: Sequence[Prediction], found: DetectionSet, settings: ManagerSettings
    ) -> Matches:
        """Associate its detections with tracks."""

    @abc.abstractmethod
    def hit(self, record: DetectionRecord, found: DetectionSet, match: Match) -> Measurement | None:
        """Record a track's detection, and return it as a measurement, if it is fit for one."""

    def miss(self, record: DetectionRecord, found: DetectionSet, expected: Estimate) -> None:
        """Record a pass that did not detect a track."""
        record.note_miss(found)


class WholeObjects(DetectionSource):
    """A detector whose boxes are whole objects with scores. Its silence reports absence."""

    finds_objects = True
    error_seconds = 0.8  # Tuned on traffic.

    def rescored(self, found: list[Detection]) -> list[Detection]:
        """Lower the scores of small and of nested boxes."""
        return association.discounted(found)

    def match(
        self, predictions: Sequence[Prediction], found: DetectionSet, settings: ManagerSettings
    ) -> Matches:
        """Match one box to one track."""
        return association.match_objects(
            predictions, found.detections, settings, found.start_score, found.least_score
        )

    def hit(self, record: DetectionRecord, found: DetectionSet, match: Match) -> Measurement:
        """Weigh the detection by its score, both as evidence and as a measurement."""
        own, start = match.detection, found.start_score
        sure = (own.score - start) / (_SURE_MARGIN * max(1 - start, 1e-9))
        support = min(own.score / max(start, 1e-9), 1.0)
        frames = _WEAKEST_FRAMES + sure * (_PASS_FRAMES - _WEAKEST_FRAMES)
        if support < 1:
            frames = _PERSISTENT_FRAMES * (own.score >= found.least_score and not record.misses)
        record.note_hit(found, support, frames)
        record.full_size, record.score, record.is_object = own.box.size, min(own.score, 1.0), True
        record.established |= record.hit_seconds >= _ESTABLISHED_SECONDS
        box = _uncut(own.box, match.expected.box, found.frame.image.shape)
        return Kind.DETECTION, box, 1 + _WEAK_NOISE * max(1 - own.score, 0.0)


class Blobs(DetectionSource):
    """Patches of motion, each a target, a piece of one or several. Silence says nothing moved."""

    finds_objects = False
    error_seconds = 0.35  # Tuned on blobs.

    def match(
        self, predictions: Sequence[Prediction], found: DetectionSet, settings: ManagerSettings
    ) -> Matches:
        """Match blobs, which tracks may share."""
        return association.match_blobs(predictions, found.detections, settings)

    def hit(self, record: DetectionRecord, found: DetectionSet, match: Match) -> Measurement | None:
        """Judge whether the blob moves like a vehicle, and whether it outlines all of it."""
        box, expected, shape = match.detection.box, match.expected, found.frame.image.shape
        shown = clipped(expected.box, shape)
        entered = _with_entered(shown, box, shape)
        # Until the track has a velocity, a poor IoU says nothing of the blob's shape.
        iou = pair_overlap(entered, box) if record.hit_seconds else 1.0
        record.note_hit(found)
        least = 0.0 if match.split else record.full_size * math.exp(-_SHRINKING * found.interval)
        record.full_size = max(box.size, least)
        share = found.interval / record.hit_seconds if record.hit_seconds else 0.0
        record.mean_iou += max(found.weight, share) * (iou - record.mean_iou)
        still = expected.speed < _STILL * box.size
        record.still_seconds = record.still_seconds + found.interval if still else 0.0
        travelled = math.dist(box.centre, record.origin.centre) > _ESTABLISHED_TRAVEL * box.size
        steady = record.hit_seconds >= _ESTABLISHED_SECONDS and record.mean_iou >= _RAGGED_IOU
        record.established |= travelled and steady
        part = box.size < _PART * record.full_size and not at_border(box, shape)
        if (part and match.confirmed) or record.is_object:
            return None
        if iou < _RESHAPED_IOU or entered != shown:
            return Kind.RESHAPE, box, _BLOB_NOISE
        return Kind.DETECTION, _uncut(box, expected.box, shape), _BLOB_NOISE

    def miss(self, record: DetectionRecord, found: DetectionSet, expected: Estimate) -> None:
        """Count a miss, unless the vehicle was seen to stop: then it makes no blob."""
        stood = record.established and record.still_seconds >= _PARKING_SECONDS
        if not (stood and expected.speed < _STILL * record.full_size):
            record.note_miss(found)


NETWORK, OUTSIDE, TILES = WholeObjects("network"), WholeObjects("outside"), WholeObjects("tiles")
MOTION, SEARCH = Blobs("motion"), Blobs("search", starts_tracks=False)
SOURCES = {source.name: source for source in (NETWORK, OUTSIDE, TILES, MOTION, SEARCH)}


def _uncut(box: Box, expected: Box, shape: tuple[int, ...]) -> Box:
    """Return a detection with the edges that the picture has cut off where they are expected."""
    left, top, right, bottom = box.x, box.y, box.x + box.w, box.y + box.h
    left = min(left, expected.x) if left < BORDER else left
    top = min(top, expected.y) if top < BORDER else top
    right = max(right, expected.x + expected.w) if right > shape[1] - BORDER else right
    bottom = max(bottom, expected.y + expected.h) if bottom > shape[0] - BORDER else bottom
    return Box(left, top, right - left, bottom - top)


def _with_entered(expected: Box, box: Box, shape: tuple[int, ...]) -> Box:
    """Return a prediction drawn out to the picture's edges that a detection reaches.

    More of a vehicle that is driving in shows in each frame, which is no growth.
    """
    reach = _uncut(box, Box(0, 0, shape[1], shape[0]), shape)
    left = 0.0 if reach.x == 0 and expected.x > BORDER else expected.x
    top = 0.0 if reach.y == 0 and expected.y > BORDER else expected.y
    right, bottom = expected.x + expected.w, expected.y + expected.h
    right = shape[1] if reach.x + reach.w >= shape[1] > right + BORDER else right
    bottom = shape[0] if reach.y + reach.h >= shape[0] > bottom + BORDER else bottom
    entered = Box(left, top, right - left, bottom - top)
    return entered if entered.w * entered.h > expected.w * expected.h + 1 else expected
