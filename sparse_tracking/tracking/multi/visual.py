"""A track's visual tracker: it may lag behind and skip frames, and it reports to the filter."""

import copy
import dataclasses
import math
from collections.abc import Callable, Sequence

from sparse_tracking.imaging.boxes import Box, clipped, pair_overlap, share_inside
from sparse_tracking.tracking.multi.association import is_taken
from sparse_tracking.tracking.multi.frame_buffer import BufferedFrame, FrameBuffer
from sparse_tracking.tracking.multi.kalman import Kind, innovation
from sparse_tracking.tracking.multi.predicted import PredictedTracker
from sparse_tracking.tracking.multi.trajectory import Trajectory
from sparse_tracking.tracking.recognition.verdict import VehicleClass
from sparse_tracking.tracking.result import TrackResult, TrackState
from sparse_tracking.tracking.single.tracker import Tracker

MOST_LAG = 1.5  # A tracker more seconds behind catches up in one step. Tuned on traffic.
_STRIDE = 0.14  # Seconds that a tracker may skip in one step. Tuned on traffic.
# An innovation of fewer sizes doubles the pause between steps. Tuned on traffic.
_INNOVATION = 0.04
_FIRST_PAUSE = 0.105  # The first and the shortest such pause, in seconds. Tuned on traffic.
_MOVING_PAUSE = 0.25  # The longest pause while the camera moves. Tuned on traffic.
_FIXED_PAUSE = 0.35  # The longest while it is at rest. Tuned on traffic.
_REST_SECONDS = 1.0  # A camera is at rest once it has not moved for so long. Tuned on traffic.
_DOUBT_NOISE = 6.0  # A confidence of 0 adds this multiple of the tracker's noise. Tuned on traffic.
_DAMPING_SECONDS = 0.1  # Over so long a step, a change of size is not damped. Tuned on traffic.


class VisualTracker:
    """Runs one tracker from `box` in `frame` on.

    Attributes:
        tracker: It has no target until the first `step`.
        predicted: Whether it measures where the Kalman filter predicts.
        frame: The last frame that it was given, or the one in which it is to start.
        result: Its last result; None until it has started.
        measured: Whether `result` is from a step, and not from a start.
        due: Whether it is to start, or to start again.
        served: The time of its last work, or of the first frame in which it went without.
        pause: For how many seconds the filter has lately done well without a measurement.
        rollback: A snapshot from when it last held the unoccluded target, for re-identification.
    """

    def __init__(
        self, tracker: Tracker, frame: BufferedFrame, box: Box, *, predicted: bool
    ) -> None:
        self.tracker = PredictedTracker(tracker) if predicted else tracker
        self.frame, self._start, self.predicted = frame, box, predicted
        self.result: TrackResult | None = None
        self.rollback: Tracker | PredictedTracker | None = None
        self.due, self.measured = True, False
        self.served: float | None = None
        self.pause = _FIRST_PAUSE

    @property
    def sees(self) -> bool:
        """Whether the target was in sight in `frame`."""
        return self.due or (self.result is not None and self.result.state == TrackState.TRACKING)

    def lag(self, now: BufferedFrame) -> float | None:
        """Return by how many seconds it is behind, or None where it has no work."""
        if self.due:
            return now.time - self.frame.time + _STRIDE
        behind = self.frame.time < now.time if self.predicted else self.frame.number < now.number
        return now.time - self.frame.time if behind else None

    def wait(self, now: BufferedFrame) -> float:
        """Note that it goes without work in this frame, and return for how long it has."""
        self.served = now.time if self.served is None else self.served
        return now.time - self.served

    def compare(
        self, trajectory: Trajectory, frame: BufferedFrame, least_iou: float, *, unoccluded: bool
    ) -> None:
        """Restart it unless it agrees with a detection that the filter has just taken in."""
        fused, shape = trajectory.at(frame.number), frame.image.shape
        box = clipped(fused.box, shape)
        iou = pair_overlap(box, clipped(fused.tracker_box, shape))
        stale = frame.time - self.frame.time > self.pause + _STRIDE
        if self.sees and not self.due and not stale and iou >= least_iou:
            self.rollback = copy.copy(self.tracker) if unoccluded else self.rollback
        elif self.restart(frame, box):
            self.rollback = None if unoccluded else self.rollback

    def restart(self, frame: BufferedFrame, box: Box) -> bool:
        """Have the next `step` learn the target anew, unless `box` is outside the picture."""
        if inside := share_inside(box, frame.image.shape) > 0:
            self.frame, self._start, self.due = frame, box, True
        return inside

    def change_gallery(self, like: Tracker) -> None:
        """Have a manual track's tracker classify as `like` does, with no evidence so far."""
        for tracker in filter(None, (self.tracker, self.rollback)):
            tracker._change_gallery(like)
        if self.result is not None:
            self.result = dataclasses.replace(self.result, vehicle_class=VehicleClass())

    def release(self) -> None:
        """Forget the target's appearance and its frame. Only `restart` gives it work again."""
        self.frame, self.rollback = self.frame.without_picture(), None
        self.result, self.due = None, False

    def step(
        self,
        trajectory: Trajectory,
        frames: FrameBuffer,
        now: BufferedFrame,
        taken: Callable[[BufferedFrame], list[Box]],
    ) -> None:
        """Start if that is due; else take a step towards `now`, but not into a `taken` box."""
        last, self.served = self.frame, now.time
        if self.due:
            if isinstance(self.tracker, PredictedTracker):
                self.result = self.tracker.init(last.image, self._start, last.signature)
            else:
                self.result = self.tracker.init(last.image, self._start, keep_class=True)
            self.due = self.measured = False
            trajectory.measure(last.number, Kind.RESTART, self._start)
            return
        behind, stride = now.time - last.time, max(_STRIDE, self.pause + frames.usual_period)
        strides = math.ceil(behind / stride) if stride < behind < MOST_LAG else 1
        self.frame = frame = frames.at(
            last.number + math.ceil((now.number - last.number) / strides)
        )
        expected = trajectory.at(frame.number).tracker_box if self.sees and self.predicted else None
        if expected is not None and not share_inside(expected, frame.image.shape):
            return
        trial = self.tracker if self.sees else copy.copy(self.tracker)
        if isinstance(trial, PredictedTracker):
            signature = frames.signature_since(last, frame)
            result = trial.update(frame.image, frame.clock_time, expected, signature)
        else:
            result = trial.update(frame.image, stamp=frame.clock_time)
        found = result.state == TrackState.TRACKING
        if found and not self.sees and is_taken(result.box, taken(frame)):
            return
        self.tracker, self.result, self.measured = trial, result, True
        if not self.predicted:
            trajectory.measure(frame.number, Kind.DETECTION, result.box)
        elif found:
            box = _undamped(result.box, expected or result.box, frame.time - last.time)
            calm = expected is not None and innovation(box, expected) < _INNOVATION
            longest = _FIXED_PAUSE if now.time - frames.moved > _REST_SECONDS else _MOVING_PAUSE
            self.pause = min(max(2 * self.pause, _FIRST_PAUSE), longest) if calm else self.pause / 2
            noise_scale = 1 + _DOUBT_NOISE * (1 - result.confidence)
            trajectory.measure(frame.number, Kind.TRACKER, box, noise_scale)

    def resume(self, frame: BufferedFrame, box: Box, taken: Sequence[Box]) -> Box | None:
        """Go on from `box` in `frame` if the target is there, and return where exactly.

        What was learned since `rollback` is dropped, as in Mei, Zhou, Wu and Porikli.
        """
        trial = copy.copy(self.rollback or self.tracker)
        result = trial.resume(frame.image, box)
        if result is None or is_taken(result.box, taken):
            return None
        self.tracker, self.result, self.frame, self.due = trial, result, frame, False
        self.served, self.measured = None, True
        return result.box


def _undamped(box: Box, expected: Box, seconds: float) -> Box:
    more = min(seconds / _DAMPING_SECONDS, 1.0)
    w, h = box.w * (box.w / expected.w) ** more, box.h * (box.h / expected.h) ** more
    return Box.around(*box.centre, w, h)
