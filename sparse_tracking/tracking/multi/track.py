"""One track: its lifecycle, its Kalman filter, its visual tracker and its labels."""

import math
from collections.abc import Sequence

import numpy as np

from sparse_tracking.detection.messages import Detection
from sparse_tracking.imaging.boxes import Box, clipped, intersection, pair_overlap, share_inside
from sparse_tracking.tracking.multi.association import Prediction, at_border
from sparse_tracking.tracking.multi.fast_targets import completed
from sparse_tracking.tracking.multi.frame_buffer import BufferedFrame, FrameBuffer
from sparse_tracking.tracking.multi.labels import LabelFusion
from sparse_tracking.tracking.multi.lifecycle import Lifecycle, Status, Trigger
from sparse_tracking.tracking.multi.parking import Parking
from sparse_tracking.tracking.multi.settings import ManagerSettings
from sparse_tracking.tracking.multi.sources import DetectionSet, Match
from sparse_tracking.tracking.multi.trajectory import Trajectory
from sparse_tracking.tracking.multi.visual import MOST_LAG, VisualTracker
from sparse_tracking.tracking.recognition.recogniser import Evidence
from sparse_tracking.tracking.single.tracker import Tracker

_UNOCCLUDED = 0.95  # A box of this share of the full size shows the whole target. Tuned on blobs.
# With a deviation of fewer sizes, the filter alone holds a track. Tuned on traffic.
_KNOWN_SIGMA = 0.2
# After a gap of more seconds, only parked tracks are kept. Tuned on traffic.
_LONGEST_BRIDGED_GAP = 2.5
_AGREEING_IOU = 0.75  # With this IoU, a detection outlines what a user chose. Chosen.
_OUTGROWN_IOU = 0.65  # Under this IoU, a manual track then takes the detection's box. Chosen.
_HIDDEN = 0.3  # Not with this occluded share, as that box may be of a part. Chosen.


class ManagedTrack:
    """The base of manual and detected tracks.

    Attributes:
        id: 0 while it is tentative, and so has no visual tracker.
        born: The number of its first frame.
        first_time: That of its first detection.
        latest: The frame and the box of its last detection.
        full_box: Its box when last seen unoccluded.
        speed: Its pixels a second then.
        evidence: What a gallery has said of its detections.
        classified: The number of the frame of the last, and whether any has been whole.
        refusals: While tentative, when each unseen track last refused it; None if not yet.
        mirrored: While tentative, the frames in which it was a mirror image, less the others.
    """

    manual = False

    def __init__(
        self, frame: BufferedFrame, box: Box, frames: FrameBuffer, settings: ManagerSettings
    ) -> None:
        self._settings = settings  # As of the last frame.
        self.id, self.born, self.latest = 0, frame.number, (frame, box)
        self.life = Lifecycle(box, frame.time, established=self.manual, full_size=box.size)
        self.visual: VisualTracker | None = None
        self.first_time = frame.time
        self.evidence: Evidence | None = None
        self.classified: tuple[int, bool] = (-1, False)
        self.refusals: dict[int, float | None] = {}
        self.full_box, self.speed, self.mirrored = box, 0.0, 0
        self.labels, self.parking, self._frames = LabelFusion(), Parking(), frames
        self._restart_filter(frame, box)

    @property
    def in_sight(self) -> bool:
        """Whether it is `tracking`."""
        return self.life.status is Status.TRACKING

    @property
    def is_sought(self) -> bool:
        """Whether proposals and tentative tracks are to be checked for it."""
        raise NotImplementedError

    @property
    def is_associable(self) -> bool:
        """Whether a detection can be its own by IoU alone, with no re-identification."""
        raise NotImplementedError

    def urgency(self, now: BufferedFrame) -> float | None:
        """Return how much its visual tracker needs a step, or None where it has no work."""
        raise NotImplementedError

    def review(self, now: BufferedFrame, settings: ManagerSettings) -> None:
        """Decide its status in the newest frame."""
        raise NotImplementedError

    def predict(self, before: BufferedFrame, now: BufferedFrame, settings: ManagerSettings) -> None:
        """Go on to the next frame, with the camera's motion and any change of resolution."""
        self._settings = settings
        self.trajectory.extend(now, settings.history)
        self.life.origin = now.warp.box(self.life.origin)
        self.life.full_size *= abs(now.warp.factor)
        self.full_box = now.warp.box(self.full_box)
        self.parking.warp(now.warp)
        if before.image.shape[:2] != now.image.shape[:2]:
            self._rescale(before, now)

    def prediction(self, frame: BufferedFrame) -> Prediction:
        """Return where it was in `frame`."""
        estimate = self.trajectory.at(frame.number)
        return Prediction(clipped(estimate.box, frame.image.shape), estimate.sigma, self.in_sight)

    def confirm(self, track_id: int, tracker: Tracker) -> None:
        """Give it an id, and a visual tracker that starts where it was last detected."""
        frame, self.full_box = self.latest
        self.id, self.born, self.life.last_seen = track_id, frame.number, frame.time
        self.visual = VisualTracker(tracker, frame, self.full_box, predicted=not self.manual)
        self.life.transition(Trigger.CONFIRMED)

    def hit(self, found: DetectionSet, own: Detection, split: bool = False) -> None:
        """Take in its detection. With `split`, that is one of several things in its box."""
        self.labels.add(own, found.vocabulary)

    def miss(self, found: DetectionSet) -> None:
        """Record a detector pass without it, unless that covered only a part of its box."""
        estimate = self.trajectory.at(found.frame.number)
        if found.region is not None:
            box = clipped(estimate.box, found.frame.image.shape)
            if intersection(box, found.region) < _UNOCCLUDED * box.w * box.h:
                return
        found.source.miss(self.life, found, estimate)

    def reidentify(self, frame: BufferedFrame, box: Box, taken: Sequence[Box]) -> bool:
        """Go on from `box` in `frame`, if its visual tracker finds the target there."""
        found = self.visual and self.visual.resume(frame, box, taken)
        if found:
            self._restart_filter(frame, found)
            self.life.note_reidentification(frame.time)
        return bool(found)

    def restart(self, frame: BufferedFrame, box: Box) -> None:
        """Go on from `box` in `frame`, where it is known to be, and learn it there anew."""
        assert self.visual is not None
        self._restart_filter(frame, box)
        self.visual.restart(frame, box)
        self.life.note_reidentification(frame.time)

    def leap(self, found: DetectionSet, own: Detection) -> None:
        """Take in a second detection that is far from the first, and forget what lay between."""
        frame, first = self.latest
        self._restart_filter(frame, completed(first, own.box, frame.image.shape))
        self.hit(found, own)
        if self.visual is not None:
            self.visual.restart(found.frame, own.box)

    def _rescale(self, before: BufferedFrame, frame: BufferedFrame) -> None:
        """Go on in `frame`, whose resolution is another than that of the frame `before`."""
        (height, width), (rows, columns) = before.image.shape[:2], frame.image.shape[:2]
        factors = (columns / width, rows / height) * 2
        box = Box(*np.multiply(self.prediction(before).box, factors).tolist())
        self.life.full_size *= math.sqrt(factors[0] * factors[1])
        self._restart_filter(frame, box)
        self.latest, self.full_box, self.parking = (frame, box), box, Parking()
        if self.visual and self.visual.predicted and self.in_sight:
            self.visual.restart(frame, box)

    def _restart_filter(self, frame: BufferedFrame, box: Box) -> None:
        self.trajectory = Trajectory(frame, box, self._settings)
        newest = self._frames.newest or frame
        for number in range(frame.number + 1, newest.number + 1):
            self.trajectory.extend(self._frames.at(number), newest.number - frame.number)


class ManualTrack(ManagedTrack):
    """One that a user started. Its visual tracker says where it is, and it never ends."""

    manual = True
    _agreed = False  # Whether its detector has boxed it as its tracker does, with no miss since.

    @property
    def is_sought(self) -> bool:
        """Whether its tracker is unsure of it."""
        return bool(self.visual and self.visual.result and self.visual.tracker._wants_proposals)

    @property
    def is_associable(self) -> bool:
        """Whether it is in sight."""
        return self.in_sight

    def urgency(self, now: BufferedFrame) -> float | None:
        """Return infinity while it is behind: it gets every frame."""
        return None if self.visual is None or self.visual.lag(now) is None else math.inf

    def hit(self, found: DetectionSet, own: Detection, split: bool = False) -> None:
        """Take a detector's box once the target has turned, so that the tracker's no longer fits.

        A user's box around a part of a vehicle never agreed with the detector's, and is left alone.
        """
        super().hit(found, own)
        visual = self.visual
        if not (found.source.finds_objects and visual and visual.result):
            return
        iou = pair_overlap(self.prediction(found.frame).box, own.box)
        (_, last), self.latest = self.latest, (found.frame, own.box)
        steady = pair_overlap(Box.around(*own.box.centre, last.w, last.h), own.box) >= _AGREEING_IOU
        clear = visual.result.occluded_share < _HIDDEN and own.score >= found.start_score
        self._agreed = iou >= _AGREEING_IOU or (self._agreed and steady)
        if self._agreed and clear and iou < _OUTGROWN_IOU:
            self.restart(found.frame, own.box)

    def miss(self, found: DetectionSet) -> None:
        """Note that the next detection may be of another vehicle."""
        self._agreed &= not found.source.finds_objects or found.region is not None

    def review(self, now: BufferedFrame, settings: ManagerSettings) -> None:
        """Set its status from its visual tracker alone."""
        seen = self.visual is not None and self.visual.sees
        self.life.last_seen = now.time if seen else self.life.last_seen
        self.life.transition(Trigger.SEEN if seen else Trigger.VANISHED)


class DetectedTrack(ManagedTrack):
    """One that a detector started, and whose box is its Kalman filter's."""

    @property
    def is_sought(self) -> bool:
        """Whether it is unseen and undetected, and its tracker knows what it looks like."""
        life, detected = self.life, not self.life.misses and self.visual and self.visual.sees
        unseen = life.status is Status.LOST or (life.status is Status.COASTING and not detected)
        return unseen and bool(self.visual and self.visual.result)

    @property
    def is_associable(self) -> bool:
        """Whether its filter still predicts where it is."""
        return self.life.status not in (Status.LOST, Status.ENDED)

    def urgency(self, now: BufferedFrame) -> float | None:
        """Return by how many seconds its visual tracker is behind, if the filter needs it."""
        visual = self.visual
        if visual is None or self.life.status is Status.LOST:
            return None
        if visual.result and self.life.is_object and not self.life.exists:
            return None  # Its detector has rejected it, and only a detection can bring it back.
        detected = self.latest[0].time if self.life.is_object else -math.inf
        fresh = detected >= now.time
        # The step can wait if the next frame is still within the tracker's pause, and no detector
        # has missed the track since the last step.
        span = now.time + self._frames.usual_period - max(visual.frame.time, detected)
        checked = not self.life.misses or visual.frame.time >= self.life.last_missed
        calm = checked and not visual.due and span <= visual.pause
        idle = visual.result and (fresh or calm)
        return None if idle else visual.lag(now)

    def hit(self, found: DetectionSet, own: Detection, split: bool = False) -> None:
        """Update its lifecycle, its filter and its visual tracker with its `own` detection."""
        super().hit(found, own)
        life, frame, box = self.life, found.frame, own.box
        first, expected = not life.existence, self.trajectory.at(frame.number)
        measurement = found.source.hit(life, found, Match(own, expected, bool(self.id), split))
        if measurement is None:
            return
        self.latest = frame, box
        if not first:
            self.trajectory.measure(frame.number, *measurement)
        unoccluded = box.size >= _UNOCCLUDED * life.full_size
        if self.visual is not None and life.exists:
            self.visual.compare(
                self.trajectory, frame, self._settings.restart_iou, unoccluded=unoccluded
            )
        if unoccluded:
            self.full_box, self.speed = box, self.trajectory.at(frame.number).speed

    def review(self, now: BufferedFrame, settings: ManagerSettings) -> None:
        """Decide its status from its filter, its visual tracker and its detections."""
        life, visual, shape = self.life, self.visual, now.image.shape
        box, sigma = (estimate := self.trajectory.at(now.number)).box, estimate.sigma
        detected = life.is_object or now.number - self.latest[0].number <= 1
        held = visual is not None and visual.sees and (visual.lag(now) or 0.0) < MOST_LAG
        held = held or (detected and sigma < _KNOWN_SIGMA * box.size)
        inside = share_inside(box, shape)
        life.review(now.time, settings, held=held, inside=inside, at_edge=at_border(box, shape))
        if self.in_sight and life.established and not life.misses:
            self.parking.observe(now, clipped(box, shape))
        life.parked = self.parking.place is not None and settings.parked_seconds > 0
        self._halt_if_lost(now)
        if life.parked and now.time - life.last_seen > settings.lost_seconds:
            self._release()

    def predict(self, before: BufferedFrame, now: BufferedFrame, settings: ManagerSettings) -> None:
        """Go on to the next frame; after a gap in the stream, as a lost track."""
        super().predict(before, now, settings)
        if now.number != self._frames.gap_end:
            return
        self.life.note_gap()
        inside = share_inside(self.prediction(now).box, now.image.shape)
        self._halt_if_lost(now)
        if not inside or now.time - before.time > _LONGEST_BRIDGED_GAP:
            self._release()
            if not self.life.parked:
                self.life.transition(Trigger.TIMED_OUT)

    def _release(self) -> None:
        """Free its frames and its appearance. Then it can return only where it parked."""
        self.latest = self.latest[0].without_picture(), self.latest[1]
        if self.visual is not None:
            self.visual.release()

    def _halt_if_lost(self, now: BufferedFrame) -> None:
        if self.life.status is Status.LOST and not self.trajectory.is_halted:
            centre = self.trajectory.at(now.number).box.centre
            self.trajectory.halt(self.parking.place or Box.around(*centre, *self.full_box[2:]))
